//! Compiles the proto with `protox`, so that building needs no `protoc`.

use std::path::PathBuf;
use std::{env, fs};

use protox::prost_reflect::prost_types::FileDescriptorSet;
use protox::prost_reflect::prost_types::field_descriptor_proto::Type;

/// The messages that the server reads or writes as bytes, straight from and to its columns.
const ENCODED: [&str; 10] = [
    "BackupResponse",
    "UpsertRequest",
    "DeleteRequest",
    "GetRequest",
    "GetResponse",
    "NearestResponse",
    "KnnResponse",
    "KnnBatchResponse",
    "ScanResponse",
    "WatchResponse",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true).open_file("nigh/v1/nigh.proto")?;
    fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;

    let client = tonic_prost_build::configure().build_server(false);
    let server = tonic_prost_build::configure().build_client(false).bytes(".");
    let server =
        ENCODED.iter().fold(server.codec_path("crate::server::codec::Codec"), |server, name| {
            server.extern_path(format!(".nigh.v1.{name}"), "crate::server::codec::Encoded")
        });
    let files = compiler.file_descriptor_set();
    for (side, builder, files) in
        [("client", client, files.clone()), ("server", server, opaque(files))]
    {
        fs::create_dir_all(out.join(side))?;
        builder.out_dir(out.join(side)).compile_fds(files)?;
    }
    Ok(())
}

/// Turns filters and JSON objects into `bytes`, which is the same on the wire. The server checks
/// their size before it reads them.
fn opaque(mut files: FileDescriptorSet) -> FileDescriptorSet {
    let messages = files
        .file
        .iter_mut()
        .filter(|file| file.package() == "nigh.v1")
        .flat_map(|file| &mut file.message_type);
    for field in messages.flat_map(|message| &mut message.field) {
        if [".nigh.v1.Filter", ".google.protobuf.Struct"].contains(&field.type_name()) {
            field.set_type(Type::Bytes);
            field.type_name = None;
        }
    }
    // KnnBatch takes its request as bytes too, but still decodes it with prost, off the runtime.
    let methods = files
        .file
        .iter_mut()
        .flat_map(|file| &mut file.service)
        .flat_map(|service| &mut service.method);
    for method in methods.filter(|method| method.name() == "KnnBatch") {
        method.input_type = method.output_type.clone();
    }
    files
}
