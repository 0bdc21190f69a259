//! `countersign merkle`

mod entries;

use std::{
    io::{self, BufWriter, IsTerminal, Write},
    path::{Path, PathBuf},
};

use alloy_primitives::{B256, hex};
use anyhow::{Context, Result};
use countersign::operator::{self, Publication, Tree};

use crate::{ConfigFile, read_file, say};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print the root of a list of claims, and a proof for each
    Build {
        /// CSV with the columns account and amount, or JSON {"entries": [{"account", "amount"}]}
        file: PathBuf,
    },
    /// Store a list as a round, and print the transaction that opens it; run it again to resume
    Publish {
        /// The name of a [merkle.NAME] section
        name: String,
        /// The list, as for `build`
        file: PathBuf,
        /// The round's number [default: the next one]
        #[arg(long)]
        round: Option<u64>,
        /// The list's IPFS hash for adminSetNewRound: 32 bytes in hex, without the prefix 1220
        #[arg(long, default_value_t = B256::ZERO, hide_default_value = true)]
        ipfs_cid: B256,
        #[command(flatten)]
        config: ConfigFile,
    },
}

pub(crate) async fn run(command: Command) -> Result<()> {
    match command {
        Command::Build { file } => print(&read_tree(&file)?),
        Command::Publish { name, file, round, ipfs_cid, config } => {
            let (tree, app) = (read_tree(&file)?, config.connect().await?);
            let publication = Publication { distributor: &name, tree: &tree, round, ipfs_cid };
            let end = if io::stderr().is_terminal() { '\r' } else { '\n' };
            let progress = |stored, parts| eprint!("Stored {stored} of {parts} parts{end}");
            say(format_args!("{:#}", operator::publish_round(&app, publication, progress).await?))
        }
    }
}

fn read_tree(file: &Path) -> Result<Tree> {
    let read = || {
        let list = entries::read(&read_file(file)?)?;
        for warning in list.warnings() {
            eprintln!("warning: {warning}");
        }
        let tree = Tree::new(list.entries).context("there are no entries")?;
        tree.total().context("the amounts add up to more than 256 bits").map(|_| tree)
    };
    read().with_context(|| file.display().to_string())
}

/// Written as it is made: a million entries give over a gigabyte of proofs.
fn print(tree: &Tree) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let (root, total) = (tree.root(), tree.total().unwrap_or_default());
    write!(out, r#"{{"root":"{root}","total":"{total}","proofs":["#)?;
    let mut text = hex::Buffer::<32, true>::new();
    for (index, proof) in tree.proofs().enumerate() {
        out.write_all(if index == 0 { b"\n[" } else { b",\n[" })?;
        for (depth, node) in proof.enumerate() {
            out.write_all(if depth == 0 { b"\"" } else { b",\"" })?;
            out.write_all(text.format(&node.0).as_bytes())?;
            out.write_all(b"\"")?;
        }
        out.write_all(b"]")?;
    }
    out.write_all(b"\n]}\n")?;
    Ok(out.flush()?)
}
