import { isDeepStrictEqual } from 'node:util';
import type { Difference, Modes } from './statement-info';

/** Values by name. Only the dialect knows what the names and the values mean. A map never changes once it is made. */
export type Settings<Value = unknown> = ReadonlyMap<string, Value>;

export const NO_SETTINGS: Settings<never> = new Map<string, never>();

/** What a pool's connections start with: from its options, its user and its `afterCreate`. Each dialect adds its own. */
export interface SessionProfile {
  readonly modes: Modes;
  /** Options of the driver that change results, and that cannot change on an open connection. */
  readonly fixedOptions: Readonly<Record<string, unknown>>;
  /** On MySQL, whether the driver takes a text of several statements. */
  readonly runsScripts?: boolean;
  /** On PostgreSQL, the driver's `query_timeout`. */
  readonly queryTimeout?: number;
}

/** What a dialect sees of a connection that the application believes it has. */
export interface SessionState {
  readonly profile: SessionProfile;
  /** What it has set since it was opened. */
  readonly settings: Settings;
  set(name: string, value: unknown): void;
  /** The same for every checkout of one connection of the application's pool. */
  readonly connection: object;
  /** The application holds on to it, and is likely to send more statements on it. */
  readonly isHeld: boolean;
}

export function overlay<Value>(below: Settings<Value>, above: Settings<Value>): Settings<Value> {
  if (above.size === 0) return below;
  return below.size === 0 ? above : new Map([...below, ...above]);
}

/** Whether a session may still ask for its last id after this other one has used the connection. */
export function outlasts(session: SessionState, next: SessionState): boolean {
  return session.isHeld || session.profile !== next.profile;
}

export function sharedSettings(what: string, remedy = 'Give both instances the same'): Difference {
  return { code: 'KNEX_SANDBOX_SHARED_SETTINGS', what, remedy: `${remedy}, or run this test under withRestore().` };
}

export function pickOptions(options: object | undefined, names: readonly string[]): Record<string, unknown> {
  return Object.fromEntries(names.map((name) => [name, Reflect.get(options ?? {}, name)]));
}

/** The first option of a session's driver that the pinned connection cannot give it. */
export function differingOption(profile: SessionProfile, pinned: SessionProfile): Difference | undefined {
  const comparable = (value: unknown): unknown => (typeof value === 'function' ? String(value) : value);
  const name = Object.keys(profile.fixedOptions).find(
    (each) => !isDeepStrictEqual(comparable(profile.fixedOptions[each]), comparable(pinned.fixedOptions[each])),
  );
  if (name === undefined) return undefined;
  return sharedSettings(
    `This instance shares the scope's connection with one whose "${name}" setting differs, and gets that one's.`,
  );
}

/** Knows in which settings the pinned connection now differs from how it was opened, and in which a session should. */
export class AppliedSettings<Value, Profile extends SessionProfile> {
  current: Settings<Value> = NO_SETTINGS;
  readonly #ofProfiles = new Map<SessionProfile, Settings<Value>>();
  readonly #compare: (profile: Profile) => Settings<Value>;

  /** `compare` gives the settings in which another pool's connections differ from the pinned one. */
  constructor(pinned: Profile, compare: (profile: Profile) => Settings<Value>) {
    this.#ofProfiles.set(pinned, NO_SETTINGS);
    this.#compare = compare;
  }

  wantedBy({ profile, settings }: SessionState): Settings<Value> {
    let ofProfile = this.#ofProfiles.get(profile);
    if (!ofProfile) {
      ofProfile = this.#compare(profile as Profile);
      this.#ofProfiles.set(profile, ofProfile);
    }
    return overlay(ofProfile, settings as Settings<Value>);
  }

  /** The names that a switch to these settings has to look at. */
  differingFrom(wanted: Settings<Value>): string[] {
    const { current } = this;
    if (wanted === current || wanted.size + current.size === 0) return [];
    const names = new Set([...current.keys(), ...wanted.keys()]);
    return [...names].filter((name) => current.get(name) !== wanted.get(name));
  }

  areOf(session: SessionState): boolean {
    const wanted = this.wantedBy(session);
    return wanted === this.current || this.differingFrom(wanted).length === 0;
  }

  /** Notes a value that the connection has been given. */
  note(name: string, value: Value): void {
    this.current = new Map(this.current).set(name, value);
  }
}
