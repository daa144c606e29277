//! `protox` stands in for `protoc`, so that nothing else has to be installed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=../../proto");
    let files = protox::compile(["nigh/v1/nigh.proto"], ["../../proto"])?;
    Ok(tonic_prost_build::configure().build_server(false).compile_fds(files)?)
}
