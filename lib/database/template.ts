import fs from 'node:fs';
import type { DatabaseEntry, Server } from './engines/common/server';
import type { Mark } from './engines/common/mark';
import { SandboxError } from '../support/errors';
import { realNow, realSleep } from '../support/real-time';
import type { BaseConfig } from './base-config';
import type { NamedFamily } from './family';
import { markFor } from './names';
import { buildDatabase } from './populate';
import { filesIn, foldersOf } from './sources';

export const TEMPLATE_WAIT_MS = 10 * 60 * 1000;

export async function findDatabase(server: Server, name: string): Promise<DatabaseEntry | undefined> {
  return (await server.list()).find((entry) => entry.name === name);
}

/** Makes the database that `mark` names a copy of the family's template, which is built first if there is none. */
export async function copyTemplate(
  server: Server,
  base: BaseConfig,
  { prefix, family }: NamedFamily,
  mark: Mark,
  overLeftover: boolean,
): Promise<void> {
  const { name, found } = await lockTemplate(server, prefix);
  if (!found?.mark?.family || (await server.hasOtherLocale?.(name))) {
    if (found) await server.drop(name);
    forgetLoadedFiles(base);
    await buildDatabase(server, base, name);
    await server.replaceMark(markFor(name, family));
  }
  await server.startCopy(name, mark, overLeftover);
  // From here on a sweep sees the copy, and so spares its template.
  await server.unlock(name);
  await server.finishCopy?.(name, mark.name);
}

/** Passes over any name under which there is a database that is not ours. */
async function lockTemplate(server: Server, prefix: string): Promise<{ name: string; found?: DatabaseEntry }> {
  for (let number = 1; ; number++) {
    const name = `${prefix}t${number}`;
    await waitForLock(server, name);
    const found = await findDatabase(server, name);
    if (!found || found.mark) return { name, found };
    await server.unlock(name);
  }
}

async function waitForLock(server: Server, name: string): Promise<void> {
  const start = realNow();
  while (!(await server.tryLock(name))) {
    const waited = realNow() - start;
    if (waited > TEMPLATE_WAIT_MS) {
      throw new SandboxError(
        'KNEX_SANDBOX_TEMPLATE_BUSY',
        `Waited 10 minutes for another process to finish the template ${name}. ` +
          'Its migration or seed is probably stuck, or stopped in a debugger. End that process and run again.',
      );
    }
    await realSleep(Math.min(10 + waited / 10, 250));
  }
}

/** In a watch mode, Node would give knex the old version of a changed file, and the template would keep the result. */
function forgetLoadedFiles({ config }: BaseConfig): void {
  for (const file of foldersOf(config).flatMap(filesIn)) delete require.cache[fs.realpathSync(file)];
}
