use fastrand::Rng;

use super::*;
use crate::expr::Interval;
use crate::geometry::Coordinates;
use crate::settings::Preconditioner;

fn parse(text: &str, overrides: &[&str]) -> Result<Case> {
    Case::parse(Path::new("case.toml"), text, &overrides.iter().map(|&text| text.to_owned()).collect::<Vec<_>>())
}

pub fn case(text: &str) -> Case {
    parse(text, &[]).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn an_error_shows_its_key_place_and_remedy() {
    let error = parse("[equation]\nsource = \"1 + sine(x)\"", &[]).unwrap_err().to_string();
    let expected = [
        "equation.source: there is no function `sine`",
        "  --> case.toml:2:15",
        "   | source = \"1 + sine(x)\"",
        "   |               ^^^^",
        "  help: did you mean `sin`?",
    ];
    assert_eq!(error, expected.join("\n"));
}

#[test]
fn each_kind_of_bad_input_is_named() {
    let table = [
        ("[equaton]", "equaton", "`equation`"),
        ("equation.difusion = 2", "equation.difusion", "`diffusion`"),
        ("equation.diffusion = [1, -2]", "equation.diffusion[1]", "negative"),
        ("equation.source = nan", "equation.source", "finite"),
        ("equation.velocity = [1]", "equation.velocity", "[x, y]"),
        ("equation.velocity = 1", "equation.velocity", "[x, y]"),
        ("equation.form = 'conservativ'", "equation.form", "`conservative`"),
        ("region = [{ source = 1 }]", "region[0]", "box ="),
        ("region = [{ box = [[1, 0], [0, 1]] }]", "region[0].box", "lower and the upper"),
        ("[region]", "region", "[[region]]"),
        ("boundary.zmin = 'outflow'", "boundary.zmin", "xmin"),
        ("boundary.xmin = { value = 1, flux = 2 }", "boundary.xmin", "{ value ="),
        ("boundary.xmin = { transfer = 1 }", "boundary.xmin", "ambient"),
        ("boundary.xmin = 'periodic'", "boundary.xmin", "xmax"),
        ("equation.diffusion = [[1, 0.5], [0, 1]]", "equation.diffusion[1][0]", "both sides"),
        ("equation.capacity = -1", "equation.capacity", "above 0"),
        ("equation.initial = 'u'", "equation.initial", "only on"),
        ("field.k.file = 'none.csv'", "field.k.file", "CSV"),
        ("domain = { lower = [-1, 0], geometry = 'axisymmetric' }", "domain.geometry", "negative"),
        ("boundary.xmin = 1", "boundary.xmin", "{ value ="),
        ("domain.upper = [1, 0]", "domain.upper", "exceed"),
        ("mesh = { min_level = 5, max_level = 3 }", "mesh.max_level", "min_level ≤"),
        ("mesh.min_level = 2.5", "mesh.min_level", "whole number"),
        ("mesh.blocks = [1000, 1000]", "mesh.blocks", "halve"),
        ("time.step = 1", "time.end", "last time"),
        ("time = { end = 1, step = 0 }", "time.step", "above 0"),
        ("time = { end = 1, step = 1e-30 }", "time.step", "lengthen"),
        ("solver.tolerance = 2", "solver.tolerance", "below 1"),
        ("output.interval = 1", "output.interval", "[time]"),
        ("output.probes.far = [2, 0]", "output.probes.far", "between"),
        ("constants = { a = 'b', b = 'a + 1' }", "constants.a", "a number"),
        ("constants.pi = 3", "constants.pi", "avoid"),
        ("constants.a = 'x'", "constants.a", "only on"),
    ];
    for (text, key, remedy) in table {
        let error = parse(text, &[]).unwrap_err().to_string();
        let help = error.lines().last().unwrap();
        assert!(
            error.starts_with(&format!("{key}: ")) && error.contains("case.toml:1:") && help.contains(remedy),
            "{text}\n{error}"
        );
    }
}

#[test]
fn a_default_gives_way_to_a_level_that_is_set() {
    let table = [
        ("", [4, 4, 8]),
        ("max_level = 2", [2, 2, 2]),
        ("min_level = 9", [9, 9, 9]),
        ("initial_level = 3", [3, 3, 8]),
        ("initial_level = 10", [4, 10, 10]),
    ];
    for (text, levels) in table {
        let mesh = case(&format!("[mesh]\n{text}")).mesh;
        assert_eq!([mesh.min_level, mesh.initial_level, mesh.max_level], levels, "{text}");
    }
}

#[test]
fn default_blocks_make_nearly_square_cells() {
    for (upper, blocks) in
        [("1, 1", [1, 1]), ("2, 1", [2, 1]), ("0.6, 1", [1, 2]), ("3, 2", [3, 2]), ("1, 0.01", [100, 1])]
    {
        assert_eq!(case(&format!("domain.upper = [{upper}]")).mesh.blocks, blocks);
    }
}

#[test]
fn overrides_reach_any_key() {
    let text = "constants = { b = '2*a', a = 1 }\nregion = [{ where = '1', source = 1 }]\nboundary.xmin = 'outflow'";
    let overrides = [
        "constants.a=3",
        "region[0].source=b + x",
        "boundary.xmin.value=1",
        "solver.preconditioner=SAI_MC",
        "title=a=b",
    ];
    let case = parse(text, &overrides).unwrap();
    assert_eq!(case.equation.source.at(&[[0.5, 0.5]].into_iter().collect(), 0.0).unwrap(), [6.5]);
    assert_eq!((case.solver.linear.preconditioner, &*case.title), (Preconditioner::SaiMc, "a=b"));
    for bad in ["title", "=1", "region.1.source=2", "mesh.min_level.x=1"] {
        assert!(parse(text, &[bad]).unwrap_err().to_string().contains("--> --set"), "{bad}");
    }
}

#[test]
fn a_formula_is_judged_only_where_it_applies() {
    let source = case("region = [{ where = 'x > 0.5', source = 'sqrt(x - 0.6)' }]").equation.source;
    assert_eq!(source.at(&[[0.25, 0.0], [0.6, 0.0]].into_iter().collect(), 0.0).unwrap(), [0.0, 0.0]);
    let error = source.at(&[[0.55, 0.25]].into_iter().collect(), 0.0).unwrap_err().to_string();
    assert!(error.starts_with("region[0].source: the value is not a number at x = 0.55, y = 0.25"), "{error}");
}

#[test]
fn regions_count_by_their_shares_and_later_ones_win() {
    let mean = |case: &Case| {
        let (source, square) = (&case.equation.source, Shape::of_box(&[Interval { low: 0.0, high: 1.0 }; 2]));
        let rule = Rule::new(&[&source.survey(0.0).unwrap()], &square, 2, Coordinates::Cartesian);
        rule.mean(&source.at(&rule.points, 0.0).unwrap())
    };
    let boxes = case(
        "region = [{ box = [[0.1, 0.2], [0.5, 2]], source = 10 }, { box = [[0.4, 0.1], [0.7, 0.3]], source = 100 }]",
    );
    let expected = 10.0 * (0.4 * 0.8 - 0.1 * 0.1) + 100.0 * 0.3 * 0.2;
    assert!((mean(&boxes) - expected).abs() < 1e-13);

    // The disc holds no corner and no centre of the square.
    let disc = case("region = [{ where = 'hypot(x - 0.27, y - 0.71) < 0.2', source = 1 }]");
    assert!((mean(&disc) / (0.04 * std::f64::consts::PI) - 1.0).abs() < 1e-4);
}

#[test]
fn a_damaged_case_is_read_or_refused_with_a_remedy() {
    let (text, mut rng) = (include_str!("../../cases/convect.toml"), Rng::with_seed(10));
    let mut refused = 0;
    for _ in 0..3000 {
        let mut characters: Vec<char> =
            text.lines().filter(|line| !line.starts_with('#')).flat_map(|line| line.chars().chain(['\n'])).collect();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..characters.len());
            characters[at] = rng.choice("[]{}=\"',.-09ex \né".chars().collect::<Vec<_>>()).unwrap();
        }
        if let Err(error) = parse(&characters.into_iter().collect::<String>(), &[]) {
            assert!(error.to_string().contains("\n  help: "));
            refused += 1;
        }
    }
    assert!(refused > 1000);
}

#[test]
fn a_source_is_constant_only_where_bounds_prove_it() {
    let over = |source: &str, low: f64, high: f64| {
        let extent = [Interval { low, high }, Interval { low: 0.0, high: 1.0 }];
        let text = format!("equation.source = '{source}'\ntime.end = 1");
        case(&text).equation.source.constant_over(&extent, 0.25)
    };
    assert_eq!(over("3 + max(x - t, 0)", 0.0, 0.2), Some(3.0));
    assert_eq!(over("3 + max(x - t, 0)", 0.0, 0.3), None);
    for height in ["1e-30", "1e30"] {
        let peak = format!("{height} * exp(-((x - t)/0.01)^2)");
        assert_eq!([over(&peak, 0.35, 1.0), over(&peak, 0.3, 1.0)], [Some(0.0), None]);
    }
    // Its bounds are far too wide, which must not make the peak itself look small.
    assert_eq!(over("exp(-(x*x - 2*x*t + t*t)/1e-5)", 0.25, 0.25001), None);
    assert_eq!(over("0 * sqrt(x - t)", 0.0, 0.2), None);
}

#[test]
fn one_survey_serves_a_moving_source_until_that_has_moved_far() {
    let spot = |speed: f64| format!("exp(-((x - 0.2 - {speed} * t)^2 + (y - 0.4)^2) / 0.03^2)");
    let surveys = |source: &str| {
        let case = case(&format!("equation.source = '{source}'\ntime = {{ end = 1, step = 1 }}"));
        let all = Vec::from_iter((500..700).map(|step| case.equation.source.survey(1e-3 * f64::from(step)).unwrap()));
        all.chunk_by(|a, b| a.shares_pieces_with(b)).count()
    };
    assert_eq!([surveys(&spot(0.01)), surveys(&spot(0.6)), surveys("if(x < t, 1, 0)")], [4, 10, 200]);
}
