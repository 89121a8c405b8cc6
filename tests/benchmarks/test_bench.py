import json


def test_bench_reports_settings_that_meet_the_error(cli, tmp_path):
    done = cli(
        "bench", "--workload", "upadhyay2022", "--peer", "none", "--json", "--diagram", "d.svg"
    )
    record = json.loads(done.stdout)
    (own,) = record["workloads"]["upadhyay2022"]
    assert list(record) == ["machine", "workloads", "roofline"]
    assert set(own) >= {"solver", "settings", "error", "microseconds", "ratio", "target"}
    assert set(record["roofline"][0]) == {"method", "flops_a_step", "steps", "reached", "peak"}
    assert 0 < own["error"] <= 1e-6
    # Tsit5 has 28 weights in its stages and error estimate, on 8 states.
    assert 2 * 28 * 8 < record["roofline"][0]["flops_a_step"] < 2000
    assert "fastepi" in (tmp_path / "d.svg").read_text()
    assert cli("bench", "--peer", "heyoca").returncode == 2
