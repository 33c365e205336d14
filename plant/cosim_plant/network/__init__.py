"""What the grid is: its elements, loads, switches and topology, and the settings of its controls."""


def __getattr__(name: str) -> object:
    """Released scripts import `Network` from here. It loads on demand, since light processes use this package too."""
    if name != "Network":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from cosim_plant.network.model import Network

    return Network
