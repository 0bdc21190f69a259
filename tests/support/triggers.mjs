// Plays Lambda's event source mappings, as template.yaml sets them up.
import { setTimeout as sleep } from 'node:timers/promises';
import { call } from './client.mjs';
import { functions } from './template.mjs';

/** Shorter than the template's, so that a test need not wait a minute for a message to return. */
const VISIBILITY_SECS = 3;

function fits(pattern, value) {
  if (!Array.isArray(pattern))
    return Object.entries(pattern).every(([name, inner]) => fits(inner, value?.[name]));
  return pattern.some((one) => (one.prefix ? value?.startsWith(one.prefix) : one === value));
}

/** Returns the function that stops them. */
export function startTriggers(stack) {
  const { AWS_ENDPOINT_URL: endpoint, COUNTERSIGN_TABLE: TableName, COUNTERSIGN_QUEUE: QueueUrl } = stack.env;
  let stopped = false;

  async function streams(operation, input) {
    const headers = {
      'x-amz-target': `DynamoDBStreams_20120810.${operation}`,
      'content-type': 'application/x-amz-json-1.0',
      'x-amz-date': '20260101T000000Z',
      authorization:
        'AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/dynamodb/aws4_request, SignedHeaders=host, Signature=0',
    };
    return (await call(endpoint, { headers, body: JSON.stringify(input) })).json;
  }

  async function DynamoDB(name, { BatchSize, FilterCriteria }) {
    const { LatestStreamArn: StreamArn } = (await stack.dynamodb.describeTable({ TableName })).Table;
    const [{ ShardId }] = (await streams('DescribeStream', { StreamArn })).StreamDescription.Shards;
    let { ShardIterator } = await streams('GetShardIterator', {
      StreamArn,
      ShardId,
      ShardIteratorType: 'TRIM_HORIZON',
    });
    const patterns = FilterCriteria.Filters.map(({ Pattern }) => JSON.parse(Pattern));
    while (!stopped) {
      const page = await streams('GetRecords', { ShardIterator, Limit: BatchSize });
      const Records = page.Records.filter((record) => patterns.some((pattern) => fits(pattern, record)));
      const passed =
        !Records.length || (await stack.invoke(name, { Records })).batchItemFailures?.length === 0;
      if (passed) ShardIterator = page.NextShardIterator;
      if (!passed || !page.Records.length) await sleep(100);
    }
  }

  async function SQS(name, { BatchSize }) {
    while (!stopped) {
      const { Messages = [] } = await stack.sqs.receiveMessage({
        QueueUrl,
        MaxNumberOfMessages: BatchSize,
        VisibilityTimeout: VISIBILITY_SECS,
      });
      if (!Messages.length) await sleep(200);
      const Records = Messages.map(({ MessageId, Body }) => ({ messageId: MessageId, body: Body }));
      const { batchItemFailures: failed } = Records.length ? await stack.invoke(name, { Records }) : {};
      const done = Messages.filter(({ MessageId }) => failed?.every((it) => it.itemIdentifier !== MessageId));
      const Entries = done.map(({ ReceiptHandle }, at) => ({ Id: `m${at}`, ReceiptHandle }));
      if (Entries.length) await stack.sqs.deleteMessageBatch({ QueueUrl, Entries });
    }
  }

  const pollers = { DynamoDB: [DynamoDB], SQS: [SQS, SQS, SQS] };
  const running = functions.flatMap(({ name, sources }) =>
    sources.flatMap(({ Type, Properties }) => pollers[Type].map((poll) => poll(name, Properties))),
  );
  return () => ((stopped = true), Promise.all(running));
}
