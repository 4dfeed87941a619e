// How long a worker waits for its database, with 100 migrations: node bench/template.js [rounds]
// Each figure comes from a new process, the strategies take turns, and the median is printed.
const { execFileSync } = require('node:child_process');
const knex = require('knex');
const { createTestDatabase, workerConfig } = require('knex-sandbox');
const { Project } = require('../test/database/project');
const { isAvailable, MAIN_DRIVERS } = require('../test/support/databases');

const MIGRATIONS = 100;
const TABLES = 30;

/** Prints the time from nothing to the answer to a first query. */
async function measure(entry, config) {
  const start = performance.now();
  const db = entry === 'migrate' ? await createTestDatabase(config) : knex(workerConfig(config));
  await db('users').first();
  console.log(performance.now() - start);
  await db.destroy();
}

/** As in an application's history, some migrations make a table, and the later ones add to them. */
function makeProject(client) {
  const project = new Project(client);
  for (let n = 1; n < MIGRATIONS; n++) {
    const change =
      n < TABLES
        ? `createTable('t${n}', (t) => { t.increments(); t.integer('user_id').unsigned().references('users.id'); t.text('body'); })`
        : `alterTable('t${(n % (TABLES - 1)) + 1}', (t) => t.integer('c${n}').index())`;
    project.migration(`2_${String(n).padStart(3, '0')}`, `await knex.schema.${change};`);
  }
  return project;
}

async function round(client) {
  const project = makeProject(client);
  const time = async (entry) => {
    const output = execFileSync(process.execPath, [__filename, entry, JSON.stringify(project.config)]);
    await project.settle();
    return Number(output);
  };
  try {
    const migrate = await time('migrate');
    const first = await time('worker');
    await project.drop((await project.databases()).find((name) => name.endsWith('_w1')));
    return { migrate, first, copy: await time('worker'), leftover: await time('worker') };
  } finally {
    await project.remove();
  }
}

async function main(rounds) {
  const table = {};
  for (const client of MAIN_DRIVERS.filter(isAvailable)) {
    const results = [];
    for (let n = 0; n < rounds; n++) results.push(await round(client));
    const median = (key) => results.map((result) => result[key]).sort((a, b) => a - b)[rounds >> 1];
    const saving = (key) => `${Math.round(median(key))} (${(median('migrate') / median(key)).toFixed(1)}x faster)`;
    table[client] = {
      'migrating, ms': Math.round(median('migrate')),
      'building the template': Math.round(median('first')),
      'new copy': saving('copy'),
      'over a leftover': saving('leftover'),
    };
  }
  console.table(table);
}

const [argument = 5, config] = process.argv.slice(2);
if (config) measure(argument, JSON.parse(config));
else main(Number(argument));
