"""The peers by name. Each is imported only when it is timed, as it may not be installed."""

from importlib.util import find_spec

from ..problem import PeerProblem
from .contender import Contender

# The package that each needs.
PEERS = {
    "heyoka": "heyoka",
    "diffrax": "diffrax",
    "CyRK": "CyRK",
    "numbalsoda": "numbalsoda",
    "libRoadRunner": "roadrunner",
    "solve_ivp": "scipy",
}


def installed(name: str) -> bool:
    return find_spec(PEERS[name]) is not None


def peer_for(name: str, problem: PeerProblem) -> Contender:
    match name:
        case "heyoka":
            from .taylor import HeyokaContender

            return HeyokaContender(problem)
        case "diffrax":
            from .under_vmap import DiffraxContender

            return DiffraxContender(problem)
        case "CyRK":
            from .cyrk_loop import CyrkContender

            return CyrkContender(problem)
        case "numbalsoda":
            from .lsoda_loop import NumbalsodaContender

            return NumbalsodaContender(problem)
        case "libRoadRunner":
            from .cvode_loop import RoadRunnerContender

            return RoadRunnerContender(problem)
        case "solve_ivp":
            from .scipy_loop import SolveIvpContender

            return SolveIvpContender(problem)
    raise KeyError(name)
