import type { KnexClient } from '../intercept/knex-internals';
import type { ScopeNode } from '../scope/scope-node';
import { Recording } from './recording';

const scopeRecordings = new WeakMap<ScopeNode, Recording>();

function recordingOf(scope: ScopeNode): Recording {
  const recording = scopeRecordings.get(scope) ?? new Recording(scope.recorded, scope.options);
  scopeRecordings.set(scope, recording);
  return recording;
}

function recordersOf(scope: ScopeNode | undefined, client: KnexClient): ScopeNode[] {
  return (
    scope?.lineage.filter((each) => each.options.record && each.state !== 'closed' && each.targets.include(client)) ??
    []
  );
}

/** The recordings of a scope, and of those around it, that cover the client's database. */
export function scopeRecordingsFor(scope: ScopeNode | undefined, client: KnexClient): Recording[] {
  return recordersOf(scope, client).map(recordingOf);
}

/** A full recording fails its scope, even where the application catches the error. */
export function failFullScopes(scope: ScopeNode | undefined, client: KnexClient): void {
  for (const recorder of recordersOf(scope, client)) {
    const { overflow } = recordingOf(recorder);
    if (overflow) recorder.failWith(overflow);
  }
}
