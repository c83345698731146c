//! Steps a case, follows its hottest cell, and stops once the centre has warmed.
//!
//! Run it with `cargo run --release --example hot_spot`.

use saimc::{Case, Error, Simulation};

const CASE: &str = r#"
[equation]
diffusion = 0.01
source = "100 * exp(-((x - 0.1 - t)^2 + (y - 0.5)^2) / 0.002)"

[boundary]
default = { value = 0 }

[time]
end = 1
step = 0.02
"#;

fn main() -> Result<(), Error> {
    let mut simulation = Simulation::new(&Case::parse(CASE)?.with(&["mesh.max_level=6"])?)?;
    while let Some(step) = simulation.step()? {
        if let Some(hottest) = simulation.cells()?.into_iter().max_by(|a, b| a.u.total_cmp(&b.u)) {
            println!(
                "t = {:.2}: {:5} cells, u = {:.3} at x = {:.3}",
                step.time, step.cells, hottest.u, hottest.centre[0]
            );
        }
        if simulation.value_at(&[0.5, 0.5])? > 1.0 {
            println!("The centre passed 1 by t = {:.2}, with {:.4} stored.", step.time, simulation.state()?.integral);
            break;
        }
    }
    Ok(())
}
