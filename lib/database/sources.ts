import fs from 'node:fs';
import path from 'node:path';
import type { Knex } from 'knex';

/** Where a config's migrations, or its seeds, come from. With neither member there is nothing to run. */
export interface Source<Custom> {
  /** Absolute. */
  folders: string[];
  custom?: Custom;
}

interface FolderOptions {
  directory?: string | readonly string[];
  sortDirsSeparately?: boolean;
  loadExtensions?: readonly string[];
}

function sourceOf<Custom>(options: FolderOptions, custom: Custom | undefined, usual: string): Source<Custom> {
  // As in knex, any option about files overrules a custom source.
  const wantsFiles = options.directory || options.sortDirsSeparately !== undefined || options.loadExtensions;
  if (custom && !wantsFiles) return { folders: [], custom };
  const folders = options.directory ?? (fs.existsSync(usual) ? usual : []);
  return { folders: [folders].flat().map((folder) => path.resolve(folder)) };
}

export const migrationsOf = ({ migrations = {} }: Knex.Config): Source<Knex.MigrationSource<unknown>> =>
  sourceOf(migrations, migrations.migrationSource, 'migrations');

export const seedsOf = ({ seeds = {} }: Knex.Config): Source<Knex.SeedSource<unknown>> =>
  sourceOf(seeds, seeds.seedSource, 'seeds');

export const isEmpty = ({ folders, custom }: Source<unknown>): boolean => folders.length === 0 && !custom;

export const foldersOf = (config: Knex.Config): string[] => [
  ...migrationsOf(config).folders,
  ...seedsOf(config).folders,
];

/** Every file, since a migration may read SQL or data that lies beside it. knex reports a missing folder later. */
export function filesIn(folder: string): string[] {
  if (!fs.existsSync(folder)) return [];
  const names = fs.readdirSync(folder).filter((name) => !name.startsWith('.') && name !== 'node_modules');
  return names.sort().flatMap((name) => {
    const file = path.join(folder, name);
    const stats = fs.statSync(file, { throwIfNoEntry: false });
    if (stats?.isDirectory()) return filesIn(file);
    return stats?.isFile() ? [file] : [];
  });
}
