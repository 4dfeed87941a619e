const fs = require('node:fs');
const { expect } = require('chai');
const { createTestDatabase } = require('knex-sandbox');
const { onServer } = require('../support/databases');
const { describeProject } = require('./project');

const DAY_MS = 24 * 60 * 60 * 1000;

/** Writes a mark as it is stored, which later releases have to go on reading. */
async function plantMarked(project, name, mark) {
  await project.plant(name);
  const text = JSON.stringify({ knexSandbox: 1, name, markedAt: Date.now(), ...mark });
  if (project.client === 'pg') await onServer('pg', `comment on database ?? is '${text}'`, [name]);
  else if (project.client === 'sqlite3') fs.writeFileSync(project.fileOf(name, '.mark'), text);
  else await onServer(project.client, 'create procedure ??.knex_sandbox_mark() comment ? do 0', [name, text]);
}

describeProject(['sqlite3', 'pg', 'mysql2'], 'leftovers', (on) => {
  it('are dropped only with a valid mark, and only when of no more use', async () => {
    const { project } = on;
    const family = (fingerprint) => ({ project: project.label, fingerprint });
    const longAgo = Date.now() - 8 * DAY_MS;
    const kept = {
      renamed: { name: 'its_earlier_name' },
      newer_format: { knexSandbox: 2 },
      recent: { family: family('a'), markedAt: Date.now() - 6 * DAY_MS },
      old_template: { family: family('b'), markedAt: longAgo },
      its_recent_copy: { family: family('b') },
    };
    const dropped = { unfinished: {}, unused: { family: family('c'), markedAt: longAgo } };
    const nameOf = (key) => `${project.label}_knex_sandbox_${key}`;
    for (const [key, mark] of Object.entries({ ...kept, ...dropped }).reverse())
      await plantMarked(project, nameOf(key), mark);

    await (await createTestDatabase(project.config)).destroy();

    expect(await project.databases()).to.have.members(Object.keys(kept).map(nameOf));
  });
});
