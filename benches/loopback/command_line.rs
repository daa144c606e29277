//! `nigh knn --queries` of the cities among themselves, against their import.

use std::process::Stdio;

use crate::Bench;
use crate::common::{alternate, option, seconds, table};
use crate::support::{Server, nigh};

pub fn queries(_: &Bench) {
    let demo = concat!(env!("CARGO_MANIFEST_DIR"), "/src/cli/cities.csv");
    let file = option("cities").unwrap_or(demo.into());
    let run = |server: &Server, words: &[&str]| {
        let mut command = nigh();
        command.args(words).args(["--server", &server.url()]);
        command.stdout(Stdio::null()).stderr(Stdio::null());
        seconds(|| assert!(command.status().unwrap().success(), "{words:?} failed"))
    };
    let import = ["import", "cities", &file];
    let server = Server::start();
    run(&server, &import);
    let ask =
        |format| run(&server, &["knn", "cities", "--queries", &file, "-k1", "--format", format]);
    let [import, as_table, as_csv, as_lines] = alternate([
        &mut || run(&Server::start(), &import),
        &mut || ask("table"),
        &mut || ask("csv"),
        &mut || ask("jsonl"),
    ]);
    table("The command line", "Command | Seconds | Against the import");
    println!("| `nigh import` | {import:.2} | 1.00× |");
    for (format, time) in [("table", as_table), ("csv", as_csv), ("jsonl", as_lines)] {
        println!(
            "| `nigh knn --queries -k 1 --format {format}` | {time:.2} | {:.2}× |",
            time / import
        );
    }
}
