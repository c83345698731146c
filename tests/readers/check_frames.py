"""Reads a run's frames with VTK and with meshio, and compares the values.

Usage: check_frames.py SAIMC, which is built with MPI
"""

import itertools
import json
import subprocess
import sys
import tempfile
import unittest
import xml.etree.ElementTree as ET
from pathlib import Path

import meshio
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkCellCenters, vtkContourFilter, vtkStaticCleanPolyData
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

ROOT = Path(__file__).resolve().parents[2]
SAIMC = sys.argv.pop(1)
LOOPBACK = ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", *LOOPBACK]


def grid(path: Path) -> vtkUnstructuredGrid:
    kind = vtkXMLPUnstructuredGridReader if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader
    reader = kind(file_name=str(path))
    reader.Update()
    return reader.GetOutput()


def integrated(path: Path, size: str) -> float:
    """What ParaView's Integrate Variables gives as the length, the area or the volume."""
    integrals = vtkIntegrateAttributes()
    integrals.SetInputData(grid(path))
    integrals.Update()
    return integrals.GetOutput().GetCellData().GetArray(size).GetValue(0)


def points(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Their positions, and u at each."""
    found = grid(path)
    return vtk_to_numpy(found.GetPoints().GetData()).copy(), vtk_to_numpy(found.GetPointData().GetArray("u")).copy()


def octahedron(radius: float) -> str:
    """As an STL file."""
    facets = []
    for signs in itertools.product((1, -1), repeat=3):
        corners = (radius * np.diag(signs))[:: np.prod(signs)]
        vertices = "".join(f"vertex {x} {y} {z}\n" for x, y, z in corners)
        facets.append(f"facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
    return f"solid part\n{''.join(facets)}endsolid part\n"


def read(path):
    """The cell arrays of a frame as VTK reads them, with VTK's own centres and areas."""
    kind = vtkXMLPUnstructuredGridReader if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader
    reader = kind(file_name=str(path))
    sizes = vtkCellSizeFilter(input_connection=reader.output_port)
    centres = vtkCellCenters(input_connection=reader.output_port)
    sizes.Update()
    centres.Update()
    data = sizes.GetOutput().GetCellData()
    names = [data.GetArrayName(k) for k in range(data.GetNumberOfArrays())]
    arrays = {name: vtk_to_numpy(data.GetArray(name)).copy() for name in names}
    return arrays | {"centre": vtk_to_numpy(centres.GetOutput().GetPoints().GetData()).copy()}


class Frames(unittest.TestCase):
    def run_case(self, case, *sets, ranks=1):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        overrides = [word for assignment in sets for word in ("--set", assignment)]
        launcher = [*MPIRUN, "-n", str(ranks)] if ranks > 1 else []
        subprocess.run([*launcher, SAIMC, "run", ROOT / case, "--quiet", "--out", folder, *overrides], check=True)
        listed = ET.parse(folder / "solution.pvd").iter("DataSet")
        frames = {float(entry.get("timestep")): folder / entry.get("file") for entry in listed}
        return json.loads((folder / "summary.json").read_text()), frames

    def test_each_frame_of_an_adaptive_run_matches_the_summary(self):
        summary, frames = self.run_case("cases/diff.toml", "adapt.threshold=0.005", "mesh.initial_level=6")
        self.assertEqual(list(frames), [0] + [step["time"] for step in summary["steps"]])
        for step in summary["steps"]:
            frame = read(frames[step["time"]])
            self.assertEqual((len(frame["u"]), frame["level"].max()), (step["cells"], step["max_level"]))
            np.testing.assert_array_equal(frame["Area"], 0.25 ** (frame["level"] + 1.0))
            np.testing.assert_array_equal(frame["block"], np.arange(step["cells"]) // 16)
            np.testing.assert_array_equal(meshio.read(frames[step["time"]]).cell_data["u"][0].ravel(), frame["u"])
        self.assertEqual((frame["u"].min(), frame["u"].max()), (summary["u_min"], summary["u_max"]))
        self.assertAlmostEqual(frame["u"] @ frame["Area"], summary["integral"], places=12)

    def test_the_pieces_of_three_ranks_make_the_frame_of_one_even_if_some_are_empty(self):
        for sets, ranks in (((), {0, 1, 2}), (("mesh={min_level=2, max_level=2}",), {0})):
            runs = [self.run_case("cases/diff.toml", *sets, ranks=count)[1] for count in (1, 3)]
            self.assertEqual(list(runs[0]), list(runs[1]))
            alone, together = (read(frames[max(frames)]) for frames in runs)
            self.assertEqual(set(together["rank"]), ranks)
            self.assertEqual(len(set(together["block"])), len(set(alone["block"])))
            first, second = (np.lexsort(frame["centre"].T) for frame in (alone, together))
            for name in ("centre", "level", "u", "flux"):
                np.testing.assert_allclose(together[name][second], alone[name][first], rtol=1e-6, atol=1e-8)

    def test_each_unknown_has_its_arrays_on_the_same_cells_and_points(self):
        case = Path(self.enterContext(tempfile.TemporaryDirectory())) / "pair.toml"
        case.write_text(
            """mesh = { min_level = 3, max_level = 3 }
            cutout = [{ name = "hole", where = "hypot(x - 0.4, y - 0.5) < 0.23" }]
            region = [{ where = "x + 2*y < 1.3", unknown.b.diffusion = 1 }]
            unknown.a = { boundary.default.value = 3, boundary.hole = "insulated" }
            unknown.b = { boundary.default.value = "x + 2*y", source = "a - 3" }"""
        )
        for ranks in (1, 3):
            _, frames = self.run_case(case, ranks=ranks)
            cells, found = read(frames[1]), grid(frames[1])
            at, data = vtk_to_numpy(found.GetPoints().GetData()), found.GetPointData()
            np.testing.assert_allclose(cells["a"], 3, atol=1e-6)
            np.testing.assert_allclose(cells["b.flux"][cells["volume_fraction"] == 1] + [1, 2, 0], 0, atol=1e-3)
            np.testing.assert_allclose(vtk_to_numpy(data.GetArray("a")), 3, atol=1e-6)
            np.testing.assert_allclose(vtk_to_numpy(data.GetArray("b")), at @ [1, 2, 0], atol=0.02)

    def test_values_sit_in_the_right_cells_near_the_origin_and_far_from_it(self):
        for x0 in (0, 1e6):
            domain = f"domain={{lower=[{x0},0], upper=[{x0 + 1},1]}}"
            summary, frames = self.run_case("tests/cases/linear-patch.toml", domain, f"output.probes.wall=[{x0},0]")
            frame = read(frames[1])
            exact = frame["centre"][:, 0] + 2 * frame["centre"][:, 1]
            np.testing.assert_allclose(frame["u"], exact, rtol=1e-9, atol=1e-9)
            np.testing.assert_allclose(frame["u"] - frame["error"], exact, rtol=1e-14)
            np.testing.assert_allclose(frame["flux"], np.broadcast_to([-1, -2, 0], (len(exact), 3)), atol=1e-4)
            self.assertEqual(np.abs(frame["error"]).max(), summary["error"]["max"])

    def test_contours_run_unbroken_across_blocks_and_levels(self):
        peak = "equation.source=exp(-((x - 0.37)^2 + (y - 0.58)^2) / 0.002)"
        _, frames = self.run_case("tests/cases/refusals.toml", peak, "mesh={min_level=2}", "adapt.threshold=1e-3")
        reader = vtkXMLUnstructuredGridReader(file_name=str(frames[max(frames)]))
        reader.Update()
        low, high = reader.GetOutput().GetPointData().GetArray("u").GetRange()
        contours = vtkContourFilter(input_connection=reader.output_port)
        contours.GenerateValues(20, low + 0.02 * (high - low), high - 0.02 * (high - low))
        joined = vtkStaticCleanPolyData(input_connection=contours.output_port, tolerance=1e-6)
        joined.Update()
        lines = joined.GetOutput()
        self.assertGreater(len(set(vtk_to_numpy(lines.GetCellData().GetArray("level")))), 2)
        # On closed curves, every point is an end of two segments.
        self.assertEqual(set(np.bincount(vtk_to_numpy(lines.GetLines().GetConnectivityArray()))), {2})

    def test_lines_and_cubes_have_their_sizes_and_values(self):
        for upper, size, exact in (("[2]", "Length", "3*x"), ("[2,1,1]", "Volume", "3*x + y - z")):
            sets = f"domain.upper={upper}", f"equation.exact={exact}", f"boundary.default.value={exact}"
            _, frames = self.run_case("tests/cases/manufactured.toml", *sets)
            frame = read(frames[1])
            self.assertAlmostEqual(frame[size].sum(), 2)
            np.testing.assert_allclose(frame["u"], frame["centre"] @ [3, 1, -1], atol=1e-7)
            np.testing.assert_allclose(frame["flux"][:, 0], -3, atol=1e-5)

    def test_triangles_and_tetrahedra_fill_their_part_and_carry_a_linear_solution(self):
        for name, size, exact in (("strip", "Area", "3*x + y"), ("bar", "Volume", "3*x + y - z")):
            mesh = f"mesh={{file='{ROOT}/tests/meshes/{name}-41.msh', max_level=3}}"
            sets = mesh, f"equation.exact={exact}", f"boundary={{default.value='{exact}'}}", "output={}"
            summary, frames = self.run_case("cases/l-shape.toml", *sets, "adapt.keep=x < 0.3", "solver.tolerance=1e-12")
            frame, other = read(frames[1]), meshio.read(frames[1])
            self.assertEqual((len(frame["u"]), frame["level"].max()), (summary["steps"][0]["cells"], 3))
            self.assertGreater(frame[size].min(), 0)
            self.assertAlmostEqual(frame[size].sum(), 2)
            self.assertLessEqual(np.ptp(np.bincount(frame["strip"])), 1)
            np.testing.assert_allclose(frame["u"], frame["centre"] @ [3, 1, -1], atol=1e-9)
            np.testing.assert_allclose(frame["flux"][:, :2], np.broadcast_to([-3, -1], (len(frame["u"]), 2)), atol=1e-5)
            np.testing.assert_allclose(other.point_data["u"].ravel(), other.points @ [3, 1, -1], atol=1e-5)

    def run_shapes(self, text: str, *sets: str, ranks: int = 1) -> tuple[dict, Path]:
        """The summary and the last frame of a case, which may use `part.stl`."""
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (folder / "case.toml").write_text(text)
        (folder / "part.stl").write_text(octahedron(900))
        summary, frames = self.run_case(folder / "case.toml", *sets, ranks=ranks)
        return summary, frames[max(frames)]

    def test_a_pipe_is_round_and_its_walls_have_their_values_on_any_number_of_ranks(self) -> None:
        pipe = """domain = { lower = [-0.5, -0.5], upper = [0.5, 0.5] }
            mesh = { min_level = 3, max_level = 6 }
            cutout = [{ name = "bore", where = "hypot(x, y) < 0.1" }, { name = "air", where = "hypot(x, y) > 0.45" }]
            region = [{ where = "x > 0", diffusion = 1 }, { where = "y > 0", diffusion = 1 }]
            boundary = { bore.value = 1, air.value = 0 }"""
        for ranks in (1, 3):
            summary, path = self.run_shapes(pipe, ranks=ranks)
            frame, (at, u) = read(path), points(path)
            for area in (np.pi * (0.45**2 - 0.1**2), summary["volume"]):
                self.assertAlmostEqual(integrated(path, "Area"), area, delta=2e-4)
            radii = np.hypot(at[:, 0], at[:, 1])
            np.testing.assert_allclose([radii.min(), radii.max()], [0.1, 0.45], atol=1e-5)
            np.testing.assert_allclose(u, np.log(radii / 0.45) / np.log(0.1 / 0.45), atol=3e-3)
            np.testing.assert_allclose(u[radii < 0.1 + 1e-6], 1, atol=1e-6)
            x, y, _ = frame["centre"].T
            np.testing.assert_array_equal(frame["material"], np.where(y > 0, 2, x > 0))
            shares = frame["Area"] / 0.25 ** (frame["level"] + 1.0)
            self.assertTrue(np.all(shares < frame["volume_fraction"] + 0.02) and frame["volume_fraction"].min() < 0.1)

    def test_solids_have_their_volume_and_nothing_outside_their_surface(self) -> None:
        box = """domain = { lower = [-1, -1, -1], upper = [1, 1.1, 1.2] }
            mesh = { min_level = 4, max_level = 4 }
            boundary.skin.value = "x + 2*y"
            [[cutout]]
            name = "skin"
            invert = true
            """
        for shape, norm, volume in (
            ('where = "hypot(x, y, z) < 0.9"', 2, 0.972 * np.pi),
            ('stl = "part.stl"\nscale = 1e-3', 1, 0.972),
        ):
            _, path = self.run_shapes(box + shape)
            frame, (at, u), other = read(path), points(path), meshio.read(path)
            self.assertAlmostEqual(integrated(path, "Volume") / volume, 1, delta=3e-3)
            self.assertGreater(frame["Volume"].min(), -1e-9)
            self.assertLess(np.linalg.norm(at, norm, axis=1).max(), 0.9 + 1e-3)
            self.assertLess(np.percentile(np.abs(u - at @ [1, 2, 0]), 99), 5e-3)
            self.assertEqual([block.type for block in other.cells], ["hexahedron", "tetra", "pyramid"])
            np.testing.assert_array_equal(np.concatenate(other.cell_data["u"]).ravel(), frame["u"])

    def test_a_line_ends_at_its_cutouts(self) -> None:
        rod = """domain.upper = [1]
            cutout = [{ name = "gap", box = [[0.3], [0.47]] }]
            boundary = { xmin.value = 0, xmax.value = 0, gap.value = 1 }"""
        _, path = self.run_shapes(rod)
        at, u = points(path)
        self.assertAlmostEqual(integrated(path, "Length"), 0.83, places=5)
        np.testing.assert_allclose(u, np.minimum(at[:, 0] / 0.3, (1 - at[:, 0]) / 0.53), atol=1e-4)


if __name__ == "__main__":
    unittest.main()
