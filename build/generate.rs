//! The code that is generated from the proto, for the client and for the server, and the list of the
//! console's files.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

use heck::ToSnakeCase;
use protox::prost_reflect::prost_types::FileDescriptorSet;
use protox::prost_reflect::prost_types::field_descriptor_proto::Type;

const CODEC: &str = "crate::server::wire::codec";

/// The messages that the server reads or writes as bytes, straight from and to its columns.
const ENCODED: [&str; 19] = [
    "BackupResponse",
    "UpsertRequest",
    "UpsertBatchRequest",
    "UpdateRequest",
    "DeleteRequest",
    "GetRequest",
    "GetResponse",
    "NearestResponse",
    "KnnResponse",
    "KnnBatchResponse",
    "ScanResponse",
    "WatchResponse",
    "UpsertZonesRequest",
    "DeleteZonesRequest",
    "ListZonesRequest",
    "ListZonesResponse",
    "LocateResponse",
    "EventsRequest",
    "EventsResponse",
];

pub fn all() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_imports(true).include_source_info(true).open_file("nigh/v1/nigh.proto")?;
    client(&out.join("client"), compiler.file_descriptor_set())?;
    if cfg!(feature = "server") {
        fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;
        server(&out.join("server"), compiler.file_descriptor_set())?;
        peer_service(&out.join("server"))?;
        fs::write(out.join("server/console.rs"), console_files()?)?;
    }
    Ok(())
}

/// A slice of the console's files, each with its name.
fn console_files() -> Result<String, Box<dyn Error>> {
    println!("cargo::rerun-if-changed=console/page");
    let mut entries = Vec::new();
    for file in fs::read_dir("console/page")? {
        let name = file?.file_name().to_string_lossy().into_owned();
        let path = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/console/page/\", {name:?})");
        entries.extend(
            (!name.starts_with('.')).then(|| format!("({name:?}, include_bytes!({path})),\n")),
        );
    }
    entries.sort();
    Ok(format!("&[\n{}]", entries.concat()))
}

fn client(out: &Path, files: FileDescriptorSet) -> std::io::Result<()> {
    fs::create_dir_all(out)?;
    tonic_prost_build::configure()
        .build_server(false)
        // So that a new field breaks no program that uses the client.
        .type_attribute(".nigh.v1", "#[non_exhaustive]")
        .out_dir(out)
        .compile_fds(files)
}

fn server(out: &Path, files: FileDescriptorSet) -> std::io::Result<()> {
    fs::create_dir_all(out)?;
    fs::write(out.join("fields.rs"), field_numbers(&files))?;
    server_builder("nigh.v1", &ENCODED).out_dir(out).compile_fds(opaque(files))
}

/// The calls between nodes, which clients are not offered.
fn peer_service(out: &Path) -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/server/proto");
    let files = protox::compile(["nigh/peer/v1/peer.proto"], ["src/server/proto"])?;
    let encoded = ["QuickKnnResponse", "WatchResponse", "BackupResponse"];
    Ok(server_builder("nigh.peer.v1", &encoded).out_dir(out).compile_fds(files)?)
}

/// The messages that are named in `encoded` stay bytes.
fn server_builder(package: &str, encoded: &[&str]) -> tonic_prost_build::Builder {
    let builder = tonic_prost_build::configure()
        .build_client(false)
        .bytes(".")
        .codec_path(format!("{CODEC}::Codec"));
    encoded.iter().fold(builder, |builder, name| {
        builder.extern_path(format!(".{package}.{name}"), format!("{CODEC}::Encoded"))
    })
}

/// A module for each message, with a constant for each of its fields.
fn field_numbers(files: &FileDescriptorSet) -> String {
    let ours = files.file.iter().filter(|file| file.package() == "nigh.v1");
    let mut code = String::new();
    for message in ours.flat_map(|file| &file.message_type) {
        code += &format!("pub mod {} {{\n", message.name().to_snake_case());
        for field in &message.field {
            let name = field.name().to_uppercase();
            code += &format!("    pub const {name}: u64 = {};\n", field.number());
        }
        code += "}\n";
    }
    code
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
    // These take their requests as bytes too, but still decode them with prost, off the runtime.
    let methods = files
        .file
        .iter_mut()
        .flat_map(|file| &mut file.service)
        .flat_map(|service| &mut service.method);
    for method in methods.filter(|method| ["KnnBatch", "Locate"].contains(&method.name())) {
        method.input_type = method.output_type.clone();
    }
    files
}
