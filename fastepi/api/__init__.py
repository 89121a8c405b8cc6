"""The public interface: thin fronts over the objects that the layers below compute with."""
