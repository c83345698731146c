//! The library, against exact solutions and against the program.

use saimc::{Case, Complex64, Draft, ErrorKind, Matrix, Session, Settings, Simulation};

use crate::harness::{assert_near, summary};

#[test]
fn the_library_steps_to_the_program_s_answer() {
    let case = Case::load(concat!(env!("CARGO_MANIFEST_DIR"), "/cases/annulus.toml")).unwrap();
    let mut simulation = Simulation::new(&case.with(&["mesh.max_level=5"]).unwrap()).unwrap();
    let steps: Vec<_> = std::iter::from_fn(|| simulation.step().unwrap()).map(|step| step.cells as f64).collect();
    let (program, state) = (summary("cases/annulus.toml", &["mesh.max_level=5"]), simulation.state().unwrap());
    assert_eq!(
        (steps, state.probes["middle"], state.inflow["xmax"]),
        (program.steps("cells"), program.at("probes.middle"), program.at("inflow.xmax"))
    );

    let cells = simulation.cells().unwrap();
    cells.iter().for_each(|cell| assert_near(cell.u, cell.centre[0].log2(), 2e-4));
    assert_near(cells.iter().map(|cell| cell.volume).sum(), 3.0 * std::f64::consts::PI, 1e-11);
    assert_near(cells.iter().map(|cell| cell.volume * cell.u).sum(), state.integral, 1e-11);
}

#[test]
fn each_unknown_can_be_read() {
    let text = "domain.upper = [1]\nunknown.a.boundary = { xmin.value = 0, xmax.value = 2 }
        unknown.b = { diffusion = 0, source = '3 * a - b' }";
    let mut simulation = Simulation::new(&Case::parse(text).unwrap()).unwrap();
    simulation.run().unwrap();
    assert_eq!(simulation.unknowns(), ["a", "b"]);
    assert_near(simulation.value_at(&[0.3]).unwrap(), 0.6, 1e-6);
    let mut b = simulation.unknown("b").unwrap();
    assert_near(b.value_at(&[0.3]).unwrap(), 1.8, 1e-6);
    assert_near(b.state().unwrap().integral, 3.0, b.uncertainty().unwrap().integral);
    b.cells().unwrap().iter().for_each(|cell| assert_near(cell.u, 6.0 * cell.centre[0], 1e-6));
    assert_eq!(simulation.unknown("c").unwrap_err().kind(), ErrorKind::Input);
}

#[test]
fn an_array_stands_for_a_field_as_nested_lists_do() {
    let text = "domain.upper = [1]\nequation.diffusion = 'k'\nboundary = { xmin.value = 0, xmax.value = 1 }";
    let inflow = |draft: Draft| {
        let mut simulation = Simulation::new(&draft.check().unwrap()).unwrap();
        simulation.run().unwrap();
        simulation.state().unwrap().inflow["xmax"]
    };
    let mut draft = Draft::new("rod", text);
    draft.set_array("field.k.values", &[2], vec![1.0, 3.0]).unwrap();
    // Resistances in series.
    assert_near(inflow(draft.clone()), 1.0 / (0.5 / 1.0 + 0.5 / 3.0), 1e-6);
    draft.set("field.k.values = [2, 2, 4, 4]");
    assert_near(inflow(draft.clone()), 1.0 / (0.5 / 2.0 + 0.5 / 4.0), 1e-6);
    assert_eq!(draft.set_array("field.k.values", &[2, 2], vec![1.0]).unwrap_err().kind(), ErrorKind::Input);
    draft.set_array("field.k.values", &[2], vec![1.0, f64::NAN]).unwrap();
    assert!(draft.check().unwrap_err().to_string().contains("the entry at [1] is NaN"));
}

#[test]
fn a_session_that_is_stopped_and_restored_ends_on_the_same_bits() {
    let text = "equation = { source = 'exp(-50 * ((x - t)^2 + (y - 0.5)^2))' }\nboundary.default.value = 0
        time = { end = 0.5, step = 0.1 }\nmesh.max_level = 4\noutput.probes.middle = [0.5, 0.5]";
    let case = Case::parse(text).unwrap();
    let [mut whole, mut stopped] = [(); 2].map(|()| Session::new(&case).unwrap());
    whole.run(|_| true).unwrap();
    assert_eq!(stopped.run(|step| step.step < 2).unwrap_err().kind(), ErrorKind::Interrupted);
    assert!(stopped.record(2).is_some() && stopped.record(3).is_none());

    let mut restored = Session::restore(&case, &stopped.save()).unwrap();
    restored.run(|_| true).unwrap();
    let middle =
        |session: &Session| session.readings().into_iter().find(|column| column.0 == "probes.middle").unwrap().1;
    assert_eq!((middle(&restored).len(), middle(&restored)), (5, middle(&whole)));
    assert!(Session::restore(&case.with(&["equation.source=1"]).unwrap(), &stopped.save()).is_err());
    assert!(Session::restore(&case, b"no checkpoint").is_err());
}

#[test]
fn errors_have_their_kinds_and_end_the_stepping() {
    assert_eq!(Case::load("no such file").unwrap_err().kind(), ErrorKind::Io);
    assert!(Case::parse("mesh.max_levl = 3").unwrap_err().to_string().contains("`max_level`"));
    let case =
        Case::parse("boundary.xmin.value = 1\nsolver = { preconditioner = 'none', max_iterations = 1 }").unwrap();
    let mut simulation = Simulation::new(&case).unwrap();
    assert_eq!([(); 2].map(|()| simulation.step().unwrap_err().kind()), [ErrorKind::Solver, ErrorKind::Input]);
    for point in [&[0.5][..], &[0.5, 2.0], &[f64::NAN, 0.0]] {
        assert_eq!(simulation.value_at(point).unwrap_err().kind(), ErrorKind::Input);
    }
}

#[test]
fn a_matrix_is_solved_or_refused() {
    let (settings, a) =
        (Settings::default(), Matrix::from_triplets((2, 2), &[(0, 1, 2.0), (1, 0, 1.0), (1, 0, 3.0)]).unwrap());
    let x = a.solve_complex(&[Complex64::new(2.0, 6.0), Complex64::new(8.0, 0.0)], &settings).unwrap().x;
    assert!((x[0] - 2.0).norm() + (x[1] - Complex64::new(1.0, 3.0)).norm() < 1e-12);
    let singular = Matrix::from_triplets((2, 2), &[(0, 0, 1.0), (0, 1, 1.0), (1, 0, 1.0), (1, 1, 1.0)]).unwrap();
    assert_eq!(singular.solve(&[1.0, 1.0], &settings).unwrap_err().kind(), ErrorKind::Solver);
    let errors = [
        a.solve(&[1.0], &settings).err(),
        Matrix::from_triplets((1, 1), &[(0, 1, 1.0)]).err(),
        Matrix::from_triplets((3, 3), &[]).unwrap().with_prolongations(&[a]).err(),
    ];
    assert!(errors.into_iter().all(|error| error.unwrap().kind() == ErrorKind::Input));
}
