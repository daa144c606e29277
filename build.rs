//! Compiles the proto with `protox`, so that building needs no `protoc`.

use std::path::PathBuf;
use std::{env, fs};

/// The messages that the server reads or writes as bytes, straight from and to its columns.
const ENCODED: [&str; 8] = [
    "UpsertRequest",
    "DeleteRequest",
    "GetRequest",
    "GetResponse",
    "NearestResponse",
    "KnnResponse",
    "KnnBatchResponse",
    "ScanResponse",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true).open_file("nigh/v1/nigh.proto")?;
    fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;

    let client = tonic_prost_build::configure().build_server(false);
    let server = tonic_prost_build::configure().build_client(false);
    let server =
        ENCODED.iter().fold(server.codec_path("crate::server::codec::Codec"), |server, name| {
            server.extern_path(format!(".nigh.v1.{name}"), "crate::server::codec::Encoded")
        });
    for (side, builder) in [("client", client), ("server", server)] {
        fs::create_dir_all(out.join(side))?;
        builder.out_dir(out.join(side)).compile_fds(compiler.file_descriptor_set())?;
    }
    Ok(())
}
