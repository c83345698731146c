//! Sets our figures beside those of Bröker et al. (2000) and Dillon et al. (2018), as tables in Markdown.
//!
//! Run it with `cargo run --release --example papers`; add `-- broeker` or `-- dillon` for one of the two.

mod broeker;
mod dillon;
mod problems;

fn main() -> Result<(), saimc::Error> {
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
