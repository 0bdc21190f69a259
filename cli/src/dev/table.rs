//! The table of `template.yaml`, made locally.

use anyhow::Result;
use aws_config::SdkConfig;
use aws_sdk_dynamodb::{
    Client,
    types::{
        AttributeDefinition, BillingMode, GlobalSecondaryIndex, KeySchemaElement, KeyType,
        Projection, ProjectionType,
        ScalarAttributeType::{N, S},
        StreamSpecification,
        StreamViewType::KeysOnly,
        TimeToLiveSpecification,
    },
};

const INDEXES: [&str; 2] = ["by_owner", "by_group"];

/// Does nothing if the table is there.
pub(super) async fn create(aws: &SdkConfig, name: &str) -> Result<()> {
    let client = Client::new(aws);
    if client.list_tables().send().await?.table_names().iter().any(|table| table == name) {
        return Ok(());
    }
    let mut table = client.create_table().table_name(name).billing_mode(BillingMode::PayPerRequest);
    table = table.set_key_schema(Some(key_schema("pk", "sk")?));
    for (name, kind) in
        [("pk", S), ("sk", S), ("listed_at", N)].into_iter().chain(INDEXES.map(|it| (it, S)))
    {
        let attribute = AttributeDefinition::builder().attribute_name(name).attribute_type(kind);
        table = table.attribute_definitions(attribute.build()?);
    }
    for name in INDEXES {
        let index = GlobalSecondaryIndex::builder()
            .index_name(name)
            .set_key_schema(Some(key_schema(name, "listed_at")?))
            .projection(Projection::builder().projection_type(ProjectionType::KeysOnly).build());
        table = table.global_secondary_indexes(index.build()?);
    }
    let stream = StreamSpecification::builder().stream_enabled(true).stream_view_type(KeysOnly);
    table.stream_specification(stream.build()?).send().await?;
    let ttl = TimeToLiveSpecification::builder().attribute_name("ttl").enabled(true).build()?;
    client.update_time_to_live().table_name(name).time_to_live_specification(ttl).send().await?;
    Ok(())
}

fn key_schema(partition: &str, sort: &str) -> Result<Vec<KeySchemaElement>> {
    let key = |name, role| KeySchemaElement::builder().attribute_name(name).key_type(role).build();
    Ok(vec![key(partition, KeyType::Hash)?, key(sort, KeyType::Range)?])
}
