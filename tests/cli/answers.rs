//! Named regions, totals of the inflows, lines and events.

use std::f64::consts::PI;

use saimc::{Case, Simulation};

use crate::harness::{assert_near, launch_text, refusal_of, summary_of};

const RAMP: &str = "boundary.default.value = '2 * x + y'\n";

/// The centre of a ball is half way to its surface's value at this time, by the series.
const BALL: &str = "domain = { upper = [1], geometry = 'spherical' }\nboundary.xmax.value = 1\ntime.end = 1\noutput.probes.centre = [0]\n";
const HALF_WAY: f64 = 0.138_785_3;

#[test]
fn a_region_has_its_figures_wherever_it_cuts_the_cells() {
    let regions = "region = [{ name = 'box', box = [[0.13, 0.21], [0.37, 0.9]] }, { name = 'disc', where = 'hypot(x - 0.6, y - 0.5) < 0.3' },
        { name = 'sliver', box = [[0.701, 0], [0.702, 0.503]] }, { name = 'none', where = 'x > 2' }]\nequation.capacity = 3\n";
    for mesh in ["", "mesh.elements = 'simplex'"] {
        let (run, reach) = (summary_of(&format!("{RAMP}{regions}{mesh}")), 0.3 * 5f64.sqrt());
        for (name, [volume, mean, min, max]) in [
            ("box", [0.24 * 0.69, 1.055, 0.47, 1.64]),
            ("disc", [0.09 * PI, 1.7, 1.7 - reach, 1.7 + reach]),
            ("sliver", [5.03e-4, 1.6545, 1.402, 1.907]),
        ] {
            assert_near(run.at(&format!("regions.{name}.volume")), volume, 3e-4 * volume);
            assert_near(run.at(&format!("regions.{name}.mean")), mean, 1e-4);
            assert_near(run.at(&format!("regions.{name}.integral")), 3.0 * mean * volume, 2e-3 * volume);
            assert_near(run.at(&format!("regions.{name}.min")), min, 2e-3);
            assert_near(run.at(&format!("regions.{name}.max")), max, 2e-3);
        }
        assert!(run.at("regions.none.volume") == 0.0 && run.0["regions"]["none"]["mean"].is_null());
    }
}

#[test]
fn regions_that_share_out_the_domain_share_out_its_integral() {
    for law in ["", ", capacity = 40", ", storage = 'u + 5 * (u > 0.2)'"] {
        let run = summary_of(&format!(
            "boundary.xmin.value = 'y'\nmesh.max_level = 4\ntime = {{ end = 0.1, step = 0.05 }}
            region = [{{ name = 'a', box = [[0, 0], [0.313, 1]]{law} }}, {{ name = 'b', box = [[0.313, 0], [1, 1]] }}]"
        ));
        assert_near(run.at("regions.a.integral") + run.at("regions.b.integral"), run.at("integral"), 1e-10);
    }
}

#[test]
fn a_region_may_move_be_a_group_or_lie_behind_a_contact() {
    let moving = summary_of(&format!(
        "{RAMP}equation.initial = '2 * x + y'\ntime = {{ end = 0.5, step = 0.25 }}
        region = [{{ name = 'a', where = 'hypot(x - 0.2 - t, y - 0.5) < 0.1' }}]"
    ));
    assert_near(moving.at("regions.a.mean"), 1.9, 1e-5);

    let group = summary_of(&format!(
        "mesh.file = '{}/tests/meshes/bar-41.msh'\nboundary.outside.value = 'x'
        region = [{{ name = 'a', group = 'copper' }}]",
        env!("CARGO_MANIFEST_DIR")
    ));
    [("volume", 1.0), ("mean", 0.5), ("min", 0.0), ("max", 1.0)]
        .into_iter()
        .for_each(|(key, exact)| assert_near(group.at(&format!("regions.a.{key}")), exact, 1e-5));

    let behind = summary_of(
        "domain.upper = [1]\nboundary = { xmin.value = 2, xmax.value = 0 }\nregion = [{ name = 'a', box = [[0.413], [2]], contact = 1 }]",
    );
    assert_near(behind.at("regions.a.max"), 0.587, 1e-4);
}

#[test]
fn the_totals_of_the_sides_add_up_under_every_scheme() {
    for scheme in ["sdirk2", "backward-euler", "crank-nicolson"] {
        let run = summary_of(&format!(
            "domain.upper = [1]\nmesh.max_level = 6\nboundary = {{ xmin.flux = 3, xmax.value = 1 }}\ntime = {{ end = 2, step = 0.25, scheme = '{scheme}' }}"
        ));
        assert_near(run.at("total_inflow.xmin"), 6.0, 1e-12);
        assert_near(run.at("total_inflow.xmin") + run.at("total_inflow.xmax"), run.at("balance.stored"), 1e-7);
    }
    // Daynes's time lag of a membrane is L² / 6D.
    summary_of("domain.upper = [1]\nboundary = { xmin.value = 1, xmax.value = 0 }\ntime.end = 2").assert_right(
        "total_inflow.xmax",
        1.0 / 6.0 - 2.0,
        2e-3,
    );
    assert!(summary_of(RAMP).0["total_inflow"].is_null());
}

#[test]
fn a_line_is_written_with_its_bounds_and_leaves_out_what_is_cut_out() {
    let text = "cutout = [{ name = 'a', where = 'hypot(x - 0.5, y - 0.5) < 0.11' }]\nboundary.default.value = 'exp(x) * sin(y)'
        output.lines.across = { from = [0, 0.5], to = [1, 0.5], points = 11 }";
    let run = launch_text("run", text, &["output.vtk=false"]);
    let (table, summary) = (run.text("lines/across.csv"), run.json("summary.json"));
    assert_eq!(table.lines().next(), Some("distance,x,y,u,uncertainty.u"));
    let rows: Vec<Vec<f64>> =
        table.lines().skip(1).map(|row| row.split(',').filter_map(|cell| cell.parse().ok()).collect()).collect();
    assert_eq!(rows.iter().map(Vec::len).collect::<Vec<_>>(), [5, 5, 5, 5, 3, 3, 3, 5, 5, 5, 5]);
    for (k, row) in rows.iter().enumerate().filter(|(_, row)| row.len() == 5) {
        summary.assert_right(&format!("lines.across.values.{k}"), row[1].exp() * 0.5f64.sin(), 2e-3);
        assert_eq!(row[3], summary.at(&format!("lines.across.values.{k}")));
    }
    summary.assert_right("lines.across.max", 1f64.exp() * 0.5f64.sin(), 2e-3);
    assert!(run.file("lines/across.png").is_file() && run.text("readings.csv").contains("lines.across.max"));
    refusal_of("output.lines.'../a' = { from = [0, 0], to = [1, 1] }").assert_fails(2, "cannot name a line");
}

#[test]
fn an_event_is_found_within_its_step_and_changes_no_other() {
    let event = "event = { done = { watch = 'probes.centre', above = 0.5 }, never = { watch = 'u_max', above = 2 } }\n";
    let run = summary_of(&format!("{BALL}{event}"));
    run.assert_right("events.done", HALF_WAY, 1e-3);
    assert!(run.0["events"]["never"].is_null() && run.at("end_time") == 1.0);

    let [watched, plain] = [event, ""].map(|event| summary_of(&format!("{BALL}time.step = 0.02\n{event}")));
    watched.assert_right("events.done", HALF_WAY, 3e-3);
    assert_eq!(watched.steps("time"), plain.steps("time"));
    assert_near(watched.at("probes.centre"), plain.at("probes.centre"), 1e-8);
}

#[test]
fn an_event_stops_the_run_where_it_holds() {
    let run =
        launch_text("run", &format!("{BALL}event.done = {{ watch = 'probes.centre', above = 0.5, stop = true }}"), &[]);
    let summary = run.json("summary.json");
    assert_eq!(summary.at("end_time"), summary.at("events.done"));
    assert_near(summary.at("probes.centre"), 0.5 + 1e-6, 1e-6);
    let readings = run.text("readings.csv");
    let column = readings.lines().next().unwrap().split(',').position(|name| name == "events.done").unwrap();
    assert_eq!(readings.lines().skip(1).filter(|row| row.split(',').nth(column) != Some("")).count(), 1);

    let at_once = summary_of(&format!("{BALL}event.cold = {{ watch = 'probes.centre', below = 0.5, stop = true }}"));
    assert!(at_once.at("events.cold") == 0.0 && at_once.steps("step").is_empty());
}

#[test]
fn any_reading_can_be_watched() {
    let case = "domain.upper = [1]\nboundary.xmin.flux = '2 * (t > 0.3)'\nregion = [{ name = 'all', box = [[0], [1]] }]\ntime.end = 2\n";
    for (watch, level, time) in [
        ("inflow.xmin", 1.0, 0.3),
        ("total_inflow.xmin", 1.0, 0.8),
        ("regions.all.mean", 1.5, 1.05),
        ("integral", 2.0, 1.3),
    ] {
        for law in ["", "equation.storage = 'u'\n"] {
            let run = summary_of(&format!("{case}{law}event.e = {{ watch = '{watch}', above = {level} }}"));
            run.assert_right("events.e", time, 1e-3);
            assert_near(run.at("integral"), 3.4, 1e-6);
        }
    }
    refusal_of(&format!("{case}event.e = {{ watch = 'regions.al.mean', above = 1 }}"))
        .assert_fails(2, "`regions.all.mean`");
    refusal_of("event.e = { watch = 'u_max', above = 1 }").assert_fails(2, "steady");
}

#[test]
fn the_library_has_them_all() {
    let text = format!(
        "{BALL}event.done = {{ watch = 'probes.centre', above = 0.5, stop = true }}
        region = [{{ name = 'all', box = [[0], [1]] }}]\noutput.lines.r = {{ from = [0], to = [1], points = 3 }}"
    );
    let mut simulation = Simulation::new(&Case::parse(&text).unwrap()).unwrap();
    simulation.run().unwrap();
    let (state, bounds) = (simulation.state().unwrap(), simulation.uncertainty().unwrap());
    assert_near(state.events["done"].unwrap(), HALF_WAY, bounds.events["done"]);
    let mean = 1.0
        - 6.0 / (PI * PI)
            * (1..9).map(|n| f64::from(n * n)).map(|n| (-n * PI * PI * simulation.time()).exp() / n).sum::<f64>();
    assert_near(state.regions["all"].mean, mean, bounds.regions["all"].mean);
    assert_near(state.total_inflow["xmax"], 4.0 * PI / 3.0 * mean, bounds.total_inflow["xmax"]);
    assert_eq!(state.lines["r"].distances, [0.0, 0.5, 1.0]);
    assert_near(state.lines["r"].values[0], 0.5, bounds.lines["r"].values[0]);
}

#[test]
fn a_run_stops_at_the_level_of_its_event_even_if_that_step_is_cut() {
    for (depth, accuracy) in [(0.02, 0.01), (0.015, 0.02), (0.025, 0.01), (0.01, 0.03)] {
        let run = summary_of(&format!(
            "domain.upper = [0.5]\nboundary.xmin.value = -20\ntime.end = 86400\nadapt.accuracy = {accuracy}
            output.probes.p = [{depth}]\nevent.frozen = {{ watch = 'probes.p', below = -10, stop = true }}
            [equation]\nstorage = 'if(u < 0, 1.9e6 * u, 3.06e8 + 4.2e6 * u)'\ndiffusion = 'if(u < 0, 2.2, 0.6)'\ninitial = 5"
        ));
        assert_near(run.at("probes.p"), -10.0, 1e-4);
    }
}
