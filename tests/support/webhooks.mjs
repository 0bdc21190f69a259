// A sender and a receiver of Standard Webhooks, both on the standardwebhooks package.
import { randomBytes, randomUUID } from 'node:crypto';
import { Webhook } from 'standardwebhooks';
import { serve } from './process.mjs';

export const newSecret = () => `whsec_${randomBytes(24).toString('base64')}`;

export function delivery(key, event, id = randomUUID()) {
  const [body, at] = [typeof event === 'string' ? event : JSON.stringify(event), new Date()];
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': String(Math.floor(at / 1000)),
    'webhook-signature': new Webhook(key).sign(id, at, body),
  };
  return { body, headers };
}

/** `calls` holds every request, and `taken` the verified ones that `answer` did not fail. */
export async function startReceiver(key) {
  const receiver = { calls: [], taken: [], answer: undefined };
  const server = await serve(async (request) => {
    const call = { ...request, id: request.headers['webhook-id'], at: Date.now() };
    receiver.calls.push(call);
    const answer = (await receiver.answer?.(call)) ?? { status: 204 };
    if (answer.status < 300 && !call.headers['content-type']?.includes('octet')) {
      receiver.taken.push({ ...call, event: new Webhook(key).verify(call.body, call.headers) });
    }
    return answer;
  });
  receiver.callsFor = (id) => receiver.calls.filter((call) => call.id === id);
  return Object.assign(receiver, server);
}
