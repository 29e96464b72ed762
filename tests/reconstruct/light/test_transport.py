"""The light at nodes that lie inside their own mesh."""

from dataclasses import replace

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


def traced(mesh, roughness=0.0):
    surface = build_surface(Mesh(np.array(mesh.vertices), np.array(mesh.faces, np.int32)))
    caster, faces = RayCaster(surface.vertices, surface.faces), np.arange(len(mesh.faces))
    nodes = NodeLayout(surface, faces, caster, 1.0).unclustered(1.0)
    height = roughness * np.random.default_rng(0).standard_normal(len(nodes), np.float32)
    field = replace(HeightField.level(nodes), height=height)
    fine = field.displaced(*field.tessellated(surface))
    return field, Transport.traced(field, fine, RayCaster(fine.vertices, fine.faces), 10**6)


def test_the_floors_of_small_hollows_are_not_buried():
    _, transport = traced(trimesh.creation.icosphere(3, 20), roughness=0.4)
    assert not transport.beside_buried.any()


def test_the_light_is_in_doubt_only_where_the_ground_runs_on_under_the_house():
    ground = trimesh.creation.box(bounds=[(-30, -30, -5), (30, 30, 0)])
    both = ground + trimesh.creation.box(bounds=[(-10, -10, -1), (10, 10, 15)])
    field, transport = traced(both)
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
