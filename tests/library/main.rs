//! `nigh::Index`, as a program outside the crate sees it. These run without any feature.

#[path = "../support/filter_cases.rs"]
mod filter_cases;

mod inputs;
mod searches;
