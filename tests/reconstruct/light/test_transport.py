"""The light at the nodes of a house that stands on a larger piece of ground."""

import numpy as np
import trimesh

from calib.lighting.model import PhotoLight, even_sky
from meshtex.reconstruct.light.transport import VARIANCE, Transport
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
    transport = Transport.traced(field, field.displaced(*field.tessellated(surface)), caster, 10**6)
    cloud = PhotoLight(np.array([0, 0, 1.0]), 0.0, even_sky(1))
    albedo = np.full((len(field.nodes), 3), 0.5, np.float32)
    sigma = np.sqrt(transport.illuminate(cloud, albedo)[:, VARIANCE].clip(0))
    on_ground = (field.normal[:, 2] > 0.9) & (field.position[:, 2] < 1)
    from_wall = np.abs(field.position[:, :2]).max(axis=1) - 10
    assert sigma[on_ground & (np.abs(from_wall) < 0.5)].min() > 0.2
    assert sigma[on_ground & (from_wall > 6)].max() < 1e-3
