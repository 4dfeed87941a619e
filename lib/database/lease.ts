import type { Server } from './engines/common/server';
import type { BaseConfig } from './base-config';
import type { NamedFamily } from './family';
import { markFor, privateName } from './names';
import { buildDatabase } from './populate';
import { sweep } from './sweep';
import { copyTemplate, findDatabase } from './template';

/** A database that is ours alone for as long as the session, which holds the lock on its name, stays open. */
export interface Lease {
  name: string;
  server: Server;
}

/** A database under a name that is never used again. With `template`, it is copied instead of migrated. */
export function leasePrivate(base: BaseConfig, label: string, template?: NamedFamily): Promise<Lease> {
  return lease(base, template, async (server) => {
    let name = privateName(label);
    while (!(await server.tryLock(name))) name = privateName(label);
    if (template?.reusable) await copyTemplate(server, base, template, markFor(name, template.family), false);
    else await buildDatabase(server, base, name);
    // Without a family, it is removed as soon as its holder is gone.
    if (template?.reusable) await server.replaceMark(markFor(name));
    return name;
  });
}

/**
 * The family's first database that no live worker holds, made equal to the template again. Runners' worker numbers
 * would not do: `node --test` has none, and they repeat across machines and simultaneous runs.
 */
export function leaseForWorker(base: BaseConfig, template: NamedFamily): Promise<Lease> {
  if (!template.reusable) return leasePrivate(base, template.label);
  return lease(base, template, async (server) => {
    for (let number = 1; ; number++) {
      const name = `${template.prefix}w${number}`;
      if (!(await server.tryLock(name))) continue;
      const leftover = await findDatabase(server, name);
      if (!leftover || (leftover.mark && !leftover.inUse)) {
        await copyTemplate(server, base, template, markFor(name, template.family), leftover !== undefined);
        return name;
      }
      await server.unlock(name);
    }
  });
}

export async function dropLeased(base: BaseConfig, { name, server: holder }: Lease): Promise<void> {
  holder.keepProcessAlive(true);
  // A test may have ended every session on the server, ours included.
  const server = await holder.list().then(
    () => holder,
    () => base.openServer(),
  );
  try {
    if ((await findDatabase(server, name))?.mark) await server.drop(name);
  } finally {
    await server.close();
  }
}

async function lease(
  base: BaseConfig,
  template: NamedFamily | undefined,
  make: (server: Server) => Promise<string>,
): Promise<Lease> {
  const server = await base.openServer();
  try {
    await sweep(server, template?.family);
    const name = await make(server);
    server.keepProcessAlive(false);
    return { name, server };
  } catch (error) {
    // This frees every lock.
    await server.close().catch(() => {});
    throw error;
  }
}
