from pathlib import Path

from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.world import draw_world


def world_of(resources, folder=Path(), table=None, **keys):
    table = table or {"timeout": 1, "interval": 1, "resources": resources} | keys
    return draw_world(check_scenario(table, "scenario", folder))


def track_of(resource, folder=Path(), **keys):
    return world_of({"only": resource}, folder, **keys).tracks[0]
