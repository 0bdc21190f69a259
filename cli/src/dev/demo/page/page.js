// Shows the steps, and the calls that each one makes. Whatever comes from outside is set as text.
import { resume, steps } from './steps.js';

const copy = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);
const pretty = (value) => (typeof value === 'string' ? value : JSON.stringify(value, null, 2));

const rows = steps.map((step) => ({ step, item: copy('step'), calls: [] }));

function show(row) {
  for (const { item } of rows) item.ariaCurrent = item === row.item ? 'step' : null;
  document.getElementById('calls').replaceChildren(...row.calls);
}

function record(row, { line, headers, body, status, answer }) {
  const card = copy('call');
  const sent = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  const parts = {
    line,
    status,
    request: [...sent, pretty(body ?? '')].join('\n').trim(),
    answer: pretty(answer),
  };
  for (const [name, text] of Object.entries(parts)) card.querySelector(`.${name}`).textContent = text;
  row.calls.push(card);
  show(row);
}

async function run(row, action) {
  const [outcome, button] = [row.item.querySelector('p'), row.item.querySelector('button')];
  [row.calls, button.disabled] = [[], true];
  try {
    const result = await action((call) => record(row, call));
    if (!result) return;
    [outcome.textContent, row.item.className] = [result, 'done'];
    row.item.nextElementSibling?.querySelector('button').removeAttribute('disabled');
  } catch (error) {
    [outcome.textContent, row.item.className] = [error.message, 'failed'];
  } finally {
    button.disabled = false;
  }
}

for (const row of rows) {
  const { step, item } = row;
  item.querySelector('h2').textContent = step.title;
  item.querySelector('p').textContent = step.about;
  Object.assign(item.querySelector('button'), {
    textContent: step.verb,
    disabled: true,
    onclick: () => run(row, step.run),
  });
  item.onclick = () => show(row);
  document.getElementById('steps').append(item);
}
run(rows[0], resume);
