//! The flags that the imports of points and of zones share.

use std::path::Path;

use anyhow::{Result, anyhow};
use clap::Args;

use super::collection::{CollectionName, Existing};
use super::connect::Connect;
use crate::client::Client;
use crate::collection::check_id;
use crate::formats::read::Problem;
use crate::support::invalid::quoted;
use crate::support::terminal::tell;

/// How the rows of a file become ids and attributes, and whether they are stored.
#[derive(Args)]
pub struct Importing {
    /// The column of the ids [default: id, or else the rows' numbers]
    #[arg(long, value_name = "COLUMN")]
    pub id: Option<String>,
    /// Number the rows even if a column is named id
    #[arg(long, conflicts_with = "id")]
    pub number_rows: bool,
    /// Put this before every id, to keep one file's apart from another's
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    pub id_prefix: String,
    /// Let numbered rows replace what already has those numbers
    #[arg(long)]
    pub overwrite: bool,
    /// Keep these columns as text, even if they hold only numbers
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    pub text: Vec<String>,
    /// Take an attribute or an expiry with this text, such as NA, as empty
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub missing: Vec<String>,
    /// Store the good rows and list the bad ones, in place of storing nothing
    #[arg(long)]
    pub skip_invalid: bool,
    /// Check the file, show what was inferred and its first rows, and store nothing
    #[arg(long)]
    pub dry_run: bool,
}

impl Importing {
    pub fn add_prefix(&self, id: &mut String) -> Result<(), Problem> {
        id.insert_str(0, &self.id_prefix);
        check_id(id.as_bytes())
            .map_err(|invalid| Problem::new(invalid.within("the id with --id-prefix")))
    }
}

/// `--dry-run` shows this many rows.
pub const SHOWN: usize = 5;

/// Why numbered rows are refused. `noun` is what has the id already.
pub fn number_is_taken(noun: &str, id: &str) -> anyhow::Error {
    anyhow!(
        "its rows have no ids, and the collection already has a {noun} numbered {}; give --id-prefix TEXT to add them, --overwrite to replace, or --id COLUMN",
        quoted(id)
    )
}

/// How messages name the file.
pub fn source_name(file: &Path) -> String {
    if file.as_os_str() == "-" { "standard input".into() } else { file.display().to_string() }
}

/// For `--dry-run`, which goes on as for a new collection if there is no server.
pub async fn find_if_reachable(
    target: &CollectionName,
    connect: &Connect,
) -> Result<(Option<Client>, Option<Existing>)> {
    match connect.client().await {
        Ok(client) => {
            let existing = target.find_existing(&client).await?;
            Ok((Some(client), existing))
        }
        Err(error) => {
            tell(format_args!("note: taking the collection as new, since {error}"));
            Ok((None, None))
        }
    }
}
