import { createHash } from 'node:crypto';
import fs from 'node:fs';
import type { Knex } from 'knex';
import { driverNameOf } from '../dialects/common/engine';
import type { Family } from './engines/common/mark';
import { bareClient } from './engines/common/admin-connection';
import type { BaseConfig } from './base-config';
import { clientOption } from './check-config';
import { familyPrefix, hashOf } from './names';
import { filesIn, foldersOf, migrationsOf, seedsOf } from './sources';

export interface NamedFamily {
  family: Family;
  label: string;
  prefix: string;
  /** False for a custom source: nothing tells us when what it reads has changed, so its template could be stale. */
  reusable: boolean;
}

export async function familyOf(base: BaseConfig): Promise<NamedFamily> {
  const { config } = base;
  const { label, identity } = base.adapter.identify(await base.settings());
  const folders = foldersOf(config);
  const custom = await describeCustomSources(config);
  const driver = driverNameOf(bareClient(clientOption(config)));
  const contents = folders.flatMap(filesIn).map((file) => [file, digestOf(file)]);
  const family = {
    project: hashOf([driver, identity, folders, optionsOf(config)]),
    fingerprint: hashOf([contents, custom]),
  };
  return { family, label, prefix: familyPrefix(label, family), reusable: custom.length === 0 };
}

const digestOf = (file: string): string => createHash('sha256').update(fs.readFileSync(file)).digest('hex');

/** The options that decide what the same files make. Hooks count by presence: coverage tools rewrite their text. */
function optionsOf({ migrations = {}, seeds = {}, ...config }: Knex.Config & { userParams?: object }): unknown[] {
  const plain = (options: object): string[][] =>
    Object.entries(options)
      .filter(([, value]) => Array.isArray(value) || Object(value) !== value)
      .map(([key, value]) => [key, String(value)]);
  const hooks = [config.wrapIdentifier, config.pool?.afterCreate].map(Boolean);
  return [plain(migrations), plain(seeds), plain(config.userParams ?? {}), config.searchPath, hooks];
}

/** Enough to tell two custom sources in one process apart. */
async function describeCustomSources(config: Knex.Config): Promise<string[][]> {
  const migrations = migrationsOf(config).custom;
  const seeds = seedsOf(config).custom;
  const descriptions: string[][] = [];
  if (migrations) {
    const all = await migrations.getMigrations(config.migrations?.loadExtensions ?? []);
    const describe = async (item: unknown): Promise<string> =>
      migrations.getMigrationName(item) + String((await migrations.getMigration(item)).up);
    descriptions.push(await Promise.all(all.map(describe)));
  }
  if (seeds) {
    const all = await seeds.getSeeds(config.seeds ?? {});
    descriptions.push(await Promise.all(all.map(async (item) => String((await seeds.getSeed(item)).seed))));
  }
  return descriptions;
}
