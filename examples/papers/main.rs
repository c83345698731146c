//! Sets our figures beside those of Bröker et al. (2000), Chugunov et al. (2006) and Dillon et al. (2018), as tables in
//! Markdown.
//!
//! Run it with `cargo run --release --example papers`; add `-- broeker`, `-- chugunov` or `-- dillon` for one.

mod broeker;
mod chugunov;
mod dillon;
mod problems;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wanted = |paper: &str| std::env::args().nth(1).is_none_or(|wanted| wanted == paper);
    if wanted("broeker") {
        println!("| Table | Problem | Smoother | q | Their q | ρ | Their ρ |\n|---|---|---|---|---|---|---|");
        for entry in broeker::entries() {
            let ours = entry.run()?;
            let shown =
                |value: Option<f64>, absent: &str| value.map_or(absent.to_owned(), |value| format!("{value:.2}"));
            let rate = shown(ours.map(|(rate, _)| rate), "†") + if entry.agrees(ours) { "" } else { " **differs**" };
            let [theirs, density, their_density] =
                [shown(entry.rate, "†"), shown(ours.map(|ours| ours.1), ""), shown(entry.density, "")];
            println!(
                "| {} | {} | {} | {rate} | {theirs} | {density} | {their_density} |",
                entry.table,
                entry.problem(),
                entry.smoother()
            );
        }
    }
    if wanted("chugunov") {
        println!(
            "\n| Table | Problem | K | Faces | Theirs | Iterations | Theirs | Condition | Theirs | Entries | Theirs |"
        );
        println!("{}|", "|---".repeat(11));
        for entry in chugunov::entries() {
            let ours = entry.run()?;
            let known = |value: f64| if value > 0.0 { value.to_string() } else { String::new() };
            let mark = if entry.agrees(&ours) { "" } else { " **differs**" };
            let cells = [
                format!("{} | {} | {}", entry.table, entry.problem(), entry.depth),
                format!("{} | {}", ours.faces, entry.faces),
                format!("{}{mark} | {}", ours.iterations, known(entry.iterations.into())),
                format!("{:.1} | {}", ours.condition, known(entry.condition)),
                format!("{} | {}", ours.level_entries, known(entry.level_entries as f64)),
            ];
            println!("| {} |", cells.join(" | "));
        }
    }
    if wanted("dillon") {
        println!(
            "\n| Table | Problem | L | Rank | Iterations | Theirs | Fill | Theirs |\n|---|---|---|---|---|---|---|---|"
        );
        for entry in dillon::entries() {
            let (iterations, fill) = entry.run()?;
            let dillon::Entry { table, levels, rank, iterations: theirs, fill: their_fill, .. } = entry;
            let mark = if entry.agrees((iterations, fill)) { "" } else { " **differs**" };
            println!(
                "| 7.{table} | {} | {levels} | {rank} | {iterations}{mark} | {theirs} | {fill:.2} | {their_fill} |",
                entry.problem()
            );
        }
    }
    Ok(())
}
