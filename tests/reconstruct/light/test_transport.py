"""The light at the nodes of a house that stands on a larger piece of ground."""

import numpy as np
import trimesh

from calib.lighting.model import PhotoLight, even_sky
from calib.vectors import dot
from meshtex.reconstruct.light.transport import AMBIENT, VARIANCE, Transport
from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.layout import NodeLayout
from meshtex.surface.build import build_surface
from meshtex.surface.mesh import Mesh
from meshtex.surface.rays import RayCaster


def test_the_light_is_in_doubt_only_where_the_ground_runs_on_under_the_house():
    ground = trimesh.creation.box(bounds=[(-30, -30, -5), (30, 30, 0)])
    both = ground + trimesh.creation.box(bounds=[(-10, -10, -1), (10, 10, 15)])
    surface = build_surface(Mesh(np.array(both.vertices), np.array(both.faces, np.int32)))
    caster = RayCaster(surface.vertices, surface.faces)
    field = HeightField.level(NodeLayout(surface, np.arange(24), caster, 1.0).unclustered(1.0))
    mesh = field.displaced(*field.tessellated(surface))
    transport = Transport.traced(field, mesh, RayCaster(mesh.vertices, mesh.faces), 10**6)
    cloud = PhotoLight(np.array([0, 0, 1.0]), 0.0, even_sky(1))
    black = np.zeros((len(field.nodes), 3), np.float32)
    light = transport.illuminate(cloud, black)
    from_above, sigma = light[:, AMBIENT][:, 2], np.sqrt(light[:, VARIANCE].clip(0))
    assert dot(field.normal, field.nodes.normal).min() > 0.99  # The ground is a thin slab.
    assert dot(field.nodes.direction, field.nodes.normal).min() > 0
    on_ground = (field.normal[:, 2] > 0.9) & (field.position[:, 2] < 1)
    from_wall = np.abs(field.position[:, :2]).max(axis=1) - 10
    # Ground at the foot of a wall still sees half of the sky.
    outside = on_ground & (from_wall > 0)
    assert from_above[outside].min() < 0.5 < (from_above + sigma)[outside].min()
    assert sigma[on_ground & (from_wall > 6)].max() < 1e-3
