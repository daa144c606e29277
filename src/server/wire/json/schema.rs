//! The descriptors of the service. They are decoded only once some JSON needs them.

use std::sync::LazyLock;

use prost_reflect::{DescriptorPool, MessageDescriptor, MethodDescriptor, ServiceDescriptor};

use crate::server::wire::DESCRIPTORS;
use crate::server::wire::proto::spatial_index_service_server::SERVICE_NAME;

pub static SERVICE: LazyLock<ServiceDescriptor> = LazyLock::new(|| {
    let pool = DescriptorPool::decode(DESCRIPTORS).expect("the build wrote valid descriptors");
    pool.get_service_by_name(SERVICE_NAME).expect("the descriptors have the service")
});

pub fn method(name: &str) -> Option<MethodDescriptor> {
    SERVICE.methods().find(|method| method.name() == name)
}

/// What a message is in JSON.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// An object with a member for each field.
    Fields,
    /// Any object.
    Struct,
    /// RFC 3339 text.
    Timestamp,
    /// Text such as `1.5s`.
    Duration,
}

impl Form {
    pub fn of(message: &MessageDescriptor) -> Self {
        match message.full_name() {
            "google.protobuf.Struct" => Self::Struct,
            "google.protobuf.Timestamp" => Self::Timestamp,
            "google.protobuf.Duration" => Self::Duration,
            _ => Self::Fields,
        }
    }
}
