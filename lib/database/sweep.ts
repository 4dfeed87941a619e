import type { DatabaseEntry, Server } from './engines/common/server';
import type { Family } from './engines/common/mark';
import { wallClock } from './names';

const WEEK_MS = 7 * 24 * 60 * 60 * 1000;

/** A family is dropped whole, so that a template stays while any worker still has a copy of it. */
function groupsOf(entries: DatabaseEntry[]): Map<string, DatabaseEntry[]> {
  const groups = new Map<string, DatabaseEntry[]>();
  for (const entry of entries.filter(({ mark }) => mark)) {
    const family = entry.mark?.family;
    const key = family ? `${family.project} ${family.fingerprint}` : entry.name;
    groups.set(key, [...(groups.get(key) ?? []), entry]);
  }
  return groups;
}

function isObsolete({ mark, inUse }: DatabaseEntry, current: Family | undefined): boolean {
  if (!mark || inUse) return false;
  if (!mark.family) return true;
  if (mark.family.project === current?.project) return mark.family.fingerprint !== current.fingerprint;
  return wallClock() - mark.markedAt > WEEK_MS;
}

/**
 * Drops marked databases that nobody holds or will want: those of killed runs, those made from an older version of
 * the current project's files, and families unused for a week. Call it before the session takes any lock.
 */
export async function sweep(server: Server, current?: Family): Promise<void> {
  for (const [key, group] of groupsOf(await server.list())) {
    if (!group.every((entry) => isObsolete(entry, current))) continue;
    const locked: string[] = [];
    for (const { name } of group) if (await server.tryLock(name)) locked.push(name);
    // It may have been finished, copied or dropped since we looked.
    const now = (locked.length === group.length && groupsOf(await server.list()).get(key)) || [];
    if (now.every((entry) => locked.includes(entry.name) && isObsolete(entry, current))) {
      // One that another user made may not be ours to drop, which is no reason to fail a test.
      for (const { name } of now) await server.drop(name).catch(() => {});
    }
    for (const name of locked) await server.unlock(name);
  }
}
