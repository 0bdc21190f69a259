//! The one DynamoDB table. Every read is consistent and every write can be retried safely.

pub(crate) mod blob;
mod commit;
#[cfg(test)]
pub(crate) mod fixtures;
mod item;
mod list;
mod read;
mod share;
mod write;

use std::sync::OnceLock;

use aws_config::SdkConfig;
use aws_sdk_dynamodb::Client;

pub(crate) use self::{
    commit::{Refusals, Written},
    item::{Items, Key, Record, record},
    list::{Index, Page},
    share::Share,
    write::Write,
};
use super::error::{Code, Error};

pub(crate) struct Table {
    aws: SdkConfig,
    client: OnceLock<Client>,
    name: String,
}

impl Table {
    pub(crate) fn new(aws: &SdkConfig, name: String) -> Self {
        Self { aws: aws.clone(), client: OnceLock::new(), name }
    }

    fn client(&self) -> &Client {
        self.client.get_or_init(|| Client::new(&self.aws))
    }
}

fn unavailable(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Code::StoreUnavailable.with("the database did not answer; try again shortly").because(cause)
}
