//! `nigh::Index` against other libraries, in one process. `docs/performance.md` has the method.

#[path = "../common/mod.rs"]
mod common;

mod building;
mod churn;
mod contenders;
mod dimensions;
mod filters;
mod queries;

fn main() {
    let build = if cfg!(target_feature = "avx2") { "native" } else { "default" };
    let instructions = nigh::internals::InstructionSet::best().name();
    println!("A {build} build with {instructions} and {} threads.", rayon::current_num_threads());
    let sections: &[(&str, fn())] = &[
        ("singles", queries::singles),
        ("batches", queries::batches),
        ("shapes", queries::shapes),
        ("filters", filters::run),
        ("kinds", filters::kinds),
        ("churn", churn::run),
        ("dimensions", dimensions::run),
        ("build", building::trees),
        ("quickselect", building::selection),
    ];
    sections.iter().filter(|(name, _)| common::wants(name)).for_each(|(_, run)| run());
}
