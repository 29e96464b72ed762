"""The light at the nodes: shadows, their penumbrae, and nodes inside their own mesh."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh
from scipy.special import ndtr

from calib.lighting.model import PhotoLight, even_sky
from calib.vectors import dot, unit
from meshtex.reconstruct.light.cast_shadows import across_edges, lamp_size, shows_long_shadows
from meshtex.reconstruct.light.solve import LightProbes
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


WALL_HEIGHT = 20
SUN = PhotoLight(unit(np.array([-2.0, 0, 1])), 1.0, even_sky(0.2))


@pytest.fixture(scope="module")
def behind_wall():
    """A wall that ends at x = 0, and the nodes of the ground on which its shadow falls."""
    ground = trimesh.creation.box(bounds=[(-6, -60, -5), (90, 60, 0)])
    field, transport = traced(
        ground + trimesh.creation.box(bounds=[(-1, -60, -1), (0, 60, WALL_HEIGHT)])
    )
    x, y, z = field.position.T
    return transport, (field.normal[:, 2] > 0.9) & (np.abs(z) < 0.1) & (x > 2) & (np.abs(y) < 20)


def share_of_lamp(x, size):
    return ndtr((np.arctan(0.5) - np.arctan2(WALL_HEIGHT, x)) / size)


def test_a_shadow_is_as_long_as_the_wall_casts_it(behind_wall):
    transport, ground = behind_wall
    x, lit = transport.field.position[ground, 0], transport.shadow(SUN, 0.03).lit[ground]
    near = np.abs(x - 2 * WALL_HEIGHT) < 10
    shortfall = 20 * np.mean(lit[near] - share_of_lamp(x[near], 0.03))
    assert abs(shortfall) < 0.25 * transport.field.nodes.spacing


def seen_across_edges(behind_wall, lit):
    """The ground, with the share of the lamp that is `lit` at each x."""
    transport, ground = behind_wall
    node, cluster = across_edges(transport, SUN, transport.shadow(SUN))
    node, cluster = node[ground[node]], cluster[ground[node]]
    points, normals = transport.field.position[node], transport.field.normal[node]
    sky = transport.sky_response[node]
    grey = SUN.direction[2] * lit(points[:, 0]) + sky @ SUN.sky[0]

    def observe(*_):
        return np.tile(0.5 * grey[:, None, None], 3), np.ones((len(grey), 1))

    probes = LightProbes(points, normals, sky, np.ones(len(node)), 1.0, 0.7, cluster)
    return probes.observed(transport.caster, [SimpleNamespace(centre=np.zeros(3))], observe)


@pytest.mark.parametrize("size", [0.02, 0.06, 0.15])
def test_a_lamps_size_is_found_from_its_penumbra(behind_wall, size):
    seen = seen_across_edges(behind_wall, lambda x: share_of_lamp(x, size))
    assert lamp_size(seen, (SUN,)) == size


def test_only_long_shadows_that_the_photos_show_tell_the_direction(behind_wall):
    shadowed = seen_across_edges(behind_wall, lambda x: share_of_lamp(x, 0.02))
    even, transport = seen_across_edges(behind_wall, np.ones_like), behind_wall[0]
    assert shows_long_shadows(shadowed, transport, SUN.direction, pixel=1.0)
    assert not shows_long_shadows(shadowed, transport, SUN.direction, pixel=10.0)
    assert not shows_long_shadows(even, transport, SUN.direction, pixel=1.0)
