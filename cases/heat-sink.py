"""Writes heat-sink.stl beside this file: a finned heat sink in millimetres, as one closed shell."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

WIDTH, LENGTH, BASE, HEIGHT = 40.0, 40.0, 5.0, 30.0
FIN_CENTRES = (4.0, 12.0, 20.0, 28.0, 36.0)
FIN_ROOT, FIN_TIP = 3.0, 1.5

Corner = tuple[float, float]
Point = tuple[float, float, float]
Triangle = tuple[Point, Point, Point]


def fin(centre: float) -> list[Corner]:
    """Its corners in x and z, anticlockwise from the root on the right."""
    root, tip = FIN_ROOT / 2, FIN_TIP / 2
    return [(centre + root, BASE), (centre + tip, HEIGHT), (centre - tip, HEIGHT), (centre - root, BASE)]


def triangles() -> Iterator[Triangle]:
    """The profile, extruded along y. Each triangle is anticlockwise as seen from outside."""
    fins = [fin(centre) for centre in reversed(FIN_CENTRES)]
    top = [(WIDTH, BASE), *(corner for each in fins for corner in each), (0.0, BASE)]
    outline = [(0.0, 0.0), (WIDTH, 0.0), *top]
    for (x0, z0), (x1, z1) in pairwise([*outline, outline[0]]):
        yield (x0, 0.0, z0), (x0, LENGTH, z0), (x1, LENGTH, z1)
        yield (x0, 0.0, z0), (x1, LENGTH, z1), (x1, 0.0, z1)

    # The base has a corner at each root, so that its edges match those of the fins. Each end is a fan over each piece.
    base = [corner for corner in outline if corner[1] <= BASE]
    for first, *rest in [base, *fins]:
        for second, third in pairwise(rest):
            a, b, c = ((x, 0.0, z) for x, z in (first, second, third))
            yield a, b, c
            a, b, c = ((x, LENGTH, z) for x, z in (first, second, third))
            yield a, c, b


def normal(triangle: Triangle) -> Point:
    a, b, c = triangle
    u, v = ([end[axis] - a[axis] for axis in range(3)] for end in (b, c))
    x, y, z = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    length = math.hypot(x, y, z)
    return x / length, y / length, z / length


def words(point: Point) -> str:
    # Adding zero turns -0 into 0.
    return " ".join(f"{coordinate + 0.0:g}" for coordinate in point)


def main() -> None:
    lines = ["solid heat-sink"]
    for triangle in triangles():
        lines += [f"facet normal {words(normal(triangle))}", "  outer loop"]
        lines += [f"    vertex {words(corner)}" for corner in triangle]
        lines += ["  endloop", "endfacet"]
    lines.append("endsolid heat-sink")
    Path(__file__).with_suffix(".stl").write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


if __name__ == "__main__":
    main()
