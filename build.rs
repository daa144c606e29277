//! Compiles the proto with `protox`, so that building needs no `protoc`.

#[cfg(feature = "client")]
#[path = "build/generate.rs"]
mod generate;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    #[cfg(feature = "client")]
    generate::all()?;
    Ok(())
}
