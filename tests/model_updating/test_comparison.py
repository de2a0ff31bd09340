from functools import cache

import meshio
import numpy as np
import pytest
import skfem
from helpers import CAMERA, DATA, SHAPE, damaged, grid, vector, write_deck
from hypothesis import given, strategies
from scipy.io import netcdf_file

import skfem_cdic as cdic
from skfem_cdic import InputError, synthetic
from skfem_cdic.io.simulations.steps import read_steps


def truth(x):
    return np.array([0.05 + 0.004 * x[0] + 2e-4 * x[1] ** 2, 0.02 * np.sin(x[0] / 3)])


@cache
def pair():
    return synthetic.pair(SHAPE, truth, camera=CAMERA, noise=2.0)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    deck = write_deck(tmp_path_factory.mktemp("deck") / "plate.inp", 1.0)
    return cdic.correlate(*pair(), deck, camera=CAMERA)


def nodal(mesh):
    return truth(mesh.p).T.ravel()


def test_the_true_model_scores_one_and_a_wrong_one_does_not(field):
    right = cdic.compare(field, truth)
    assert right.reduced_chi2 == pytest.approx(1, abs=0.2)
    assert right.difference == pytest.approx(field.u - right.levelled)
    assert right.displacement_difference(sigmas=True).std() == pytest.approx(1, abs=0.15)
    assert right.strain_difference(sigmas=True).std() == pytest.approx(1, abs=0.15)
    assert not right.warnings
    assert cdic.compare(field, lambda x: 1.1 * truth(x)).reduced_chi2 > 30


@pytest.mark.parametrize("options", [{"size": 4.0}, {"size": 0.8, "smoothing": 60}])
def test_levelling_keeps_limited_resolution_from_counting(options):
    def fine(x):
        return np.array([0.008 * np.sin(x[0] * 1.2), 0 * x[0]])

    mesh = cdic.rectangle_mesh(0, 0, 16, 12, options.pop("size"))
    field = cdic.correlate(
        *synthetic.pair(SHAPE, fine, camera=CAMERA, noise=2.0), mesh, camera=CAMERA, **options
    )
    assert np.abs(field.displacement() - fine(mesh.p)).max() > 0.004
    assert cdic.compare(field, fine).reduced_chi2 == pytest.approx(1, abs=0.5)


def test_rigid_motion_of_any_size_can_be_removed(field):
    def moved(x):
        return np.array([[0.8, -0.6], [0.6, 0.8]]) @ (x + truth(x)) - x + [[3], [1]]

    assert cdic.compare(field, moved).reduced_chi2 > 1e4
    assert cdic.compare(field, moved, remove_rigid=True).reduced_chi2 == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("wrong", "hint"),
    [
        (lambda x: truth(x) / 1000, "units"),
        (lambda x: truth(x) * [[1], [-1]], "ux, -uy"),
        (lambda x: truth(x)[::-1], "axes"),
    ],
)
def test_mismatched_units_and_axes_are_warned_of(field, wrong, hint, caplog):
    assert hint in cdic.compare(field, wrong).warnings[0]
    assert hint in caplog.text


def test_invalid_and_uncovered_regions_are_left_out(field):
    f, g = pair()
    hidden = cdic.correlate(
        f, np.where(np.indices(SHAPE)[1] > 140, 0, g), field.basis, camera=CAMERA
    )
    result = cdic.compare(hidden, lambda x: truth(x) + (x[0] > 12.5))
    assert result.reduced_chi2 == pytest.approx(1, abs=0.25)
    assert np.array_equal(np.isnan(result.levelled), np.isnan(hidden.u))
    half = cdic.rectangle_mesh(0, 0, 8, 12, 0.5)
    result = cdic.compare(field, (skfem.Basis(half, vector(half)), nodal(half)))
    assert np.array_equal(np.isnan(result.levelled[::2]), field.basis.mesh.p[0] > 8)
    assert result.reduced_chi2 == pytest.approx(1, abs=0.25)
    far = half.translated([500, 0])
    with pytest.raises(InputError, match="covers none"):
        cdic.compare(field, (skfem.Basis(far, vector(far)), nodal(far)))


def as_meshio(mesh, **point_data):
    kind = "quad" if len(mesh.t) == 4 else "triangle"
    return meshio.Mesh(np.pad(mesh.p.T, [(0, 0), (0, 1)]), [(kind, mesh.t.T)], point_data)


def write_exodus(path, mesh, steps):
    """The least that the Exodus II specification asks for, in classic netCDF."""
    with netcdf_file(path, "w") as file:
        file.title, file.version, file.api_version = "test", np.float32(5.1), np.float32(5.1)
        file.floating_point_word_size, file.file_size = np.int32(8), np.int32(1)
        sizes = {"time_step": None, "len_string": 33, "num_dim": 2, "num_nodes": mesh.nvertices}
        sizes |= {"num_elem": mesh.nelements, "num_el_blk": 1, "num_el_in_blk1": mesh.nelements}
        for name, size in (sizes | {"num_nod_per_el1": 3, "num_nod_var": 2}).items():
            file.createDimension(name, size)

        def put(name, kind, dimensions, values):
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            return variable

        put("time_whole", "d", "time_step", np.arange(len(steps)))
        put("eb_status", "i", "num_el_blk", 1)
        put("eb_prop1", "i", "num_el_blk", 1).name = "ID"
        put("connect1", "i", "num_el_in_blk1 num_nod_per_el1", mesh.t.T + 1).elem_type = "TRI3"
        names = np.array(["disp_x", "disp_y"], "S33").view("S1").reshape(2, 33)
        put("name_nod_var", "c", "num_nod_var len_string", names)
        for k, axis in enumerate("xy"):
            put(f"coord{axis}", "d", "num_nodes", mesh.p[k])
            put(f"vals_nod_var{k + 1}", "d", "time_step num_nodes", np.array(steps)[:, :, k])


def write_simulation(kind, folder, own):
    other = grid(14, skfem.MeshTri, 0.2).scaled([16, 12])
    u = {
        mesh: np.pad(truth(points.p).T, [(0, 0), (0, 1)])
        for mesh, points in (("own", own), ("other", other))
    }
    path = folder / f"result.{kind.split()[0]}"
    if kind == "vtu":
        as_meshio(own, U=u["own"]).write(path)
    elif kind == "vtu on another mesh":
        as_meshio(other, DISP_X=u["other"][:, 0], DISP_Y=u["other"][:, 1]).write(path)
    elif kind == "vtu, quadratic":
        basis = skfem.Basis(grid(7, skfem.MeshTri).scaled([16, 12]), skfem.ElementTriP2())
        points, values = (
            np.pad(v.T, [(0, 0), (0, 1)]) for v in (basis.doflocs, truth(basis.doflocs))
        )
        path = folder / "result.vtu"
        meshio.Mesh(points, [("triangle6", basis.element_dofs.T)], {"Displacement": values}).write(
            path
        )
    elif kind == "pvd":
        for k in (0, 1):
            as_meshio(other, u=k * u["other"]).write(folder / f"{k}.vtu")
        entries = "".join(f'<DataSet timestep="{k}" file="{k}.vtu"/>' for k in (1, 0))
        path.write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    elif kind == "xdmf":
        with meshio.xdmf.TimeSeriesWriter(path, "XML") as writer:
            writer.write_points_cells(as_meshio(other).points, as_meshio(other).cells)
            for k in (0, 1):
                writer.write_data(k, {"displacement": k * u["other"]})
    elif kind == "exo":
        write_exodus(path, other, [0 * u["other"], u["other"]])
    else:
        rows = [
            f"{101 + k};{ux:.8f};{uy:.8f}".replace(".", ",")
            for k, (ux, uy, _) in enumerate(u["own"])
        ]
        path.write_text("\n".join(["Job-1", "Node Label;U.U1;U.U2", *rows[::-1]]))
    return path


@pytest.mark.parametrize(
    "kind", ["vtu", "vtu on another mesh", "vtu, quadratic", "pvd", "xdmf", "exo", "csv"]
)
def test_result_files(field, kind, tmp_path):
    result = cdic.compare(field, write_simulation(kind, tmp_path, field.basis.mesh))
    assert result.levelled == pytest.approx(nodal(field.basis.mesh), abs=4e-4)
    assert result.reduced_chi2 == pytest.approx(1, abs=0.2)


@given(strategies.data())
def test_a_damaged_exodus_file_is_read_or_refused_by_name(tmp_path_factory, draws):
    path, mesh = tmp_path_factory.getbasetemp() / "damaged.exo", grid(1, skfem.MeshTri)
    write_exodus(path, mesh, [mesh.p.T])
    path.write_bytes(draws.draw(damaged(path.read_bytes())))
    try:
        assert all(step.read().values.shape[1] == 2 for step in read_steps(path))
    except InputError as error:
        assert "damaged.exo" in str(error)


def test_missing_and_unknown_labels_are_reported(field, tmp_path, caplog):
    mesh, gone = field.basis.mesh, 110
    rows = [f"{101 + k},{ux},{uy}" for k, (ux, uy) in enumerate(truth(mesh.p).T) if k != gone]
    (tmp_path / "u.csv").write_text("\n".join(["label,ux,uy", "7,0,0", *rows]))
    result = cdic.compare(field, tmp_path / "u.csv")
    assert np.flatnonzero(np.isnan(result.levelled[::2])).tolist() == [gone]
    assert result.reduced_chi2 == pytest.approx(1, abs=0.2)
    assert "188 of the 192" in result.warnings[0] and "such as 7" in caplog.text


def test_an_unusual_array_is_listed_and_can_be_named(field, tmp_path):
    mesh = field.basis.mesh
    as_meshio(mesh, Verschiebung=truth(mesh.p).T, T=mesh.p[0]).write(tmp_path / "r.vtu")
    with pytest.raises(InputError, match=r"r\.vtu.*Verschiebung.*T"):
        cdic.compare(field, tmp_path / "r.vtu")
    assert cdic.compare(field, tmp_path / "r.vtu", array="Verschiebung").levelled == pytest.approx(
        nodal(mesh)
    )


@pytest.mark.parametrize("name", ["job.frd", "job.dat"])
def test_calculix_results(name):
    """CalculiX 2.20 wrote these for a 2 x 2 plate, stretched by 1 % and then 2 % with nu = 0.3."""
    steps = read_steps(DATA / "calculix" / name)
    assert [step.time for step in steps] == [1, 2]
    last = steps[-1].read()
    assert last.values[list(last.names).index("9"), :2] == pytest.approx([0.4, -0.06], abs=1e-5)


def test_the_report_and_files(field, tmp_path):
    named = cdic.Field(field._measurement, None, "<script>alert(1)</script> & $x^$")
    result = cdic.compare(named, truth)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and "http" not in page.replace("base64", "")[:2000]
    )
    assert page.count('src="data:image/png') == page.count("src=") == 2
    result.save(tmp_path / "c.vtu")
    saved = meshio.read(tmp_path / "c.vtu").point_data
    assert saved["displacement_difference"][:, :2].ravel() == pytest.approx(result.difference)
    assert saved["strain"] - saved["strain_simulated"] == pytest.approx(saved["strain_difference"])
    assert saved["displacement_sigmas"][:, :2].ravel() == pytest.approx(
        result.difference / field.uncertainty, rel=1e-4
    )
