import type { Context } from './context';
import type { ScopeNode } from './scope-node';

/** The open scopes that are inside no other. */
export const rootScopes = new Set<ScopeNode>();

/** Scopes from `beginScope` that the one around them has ended, while their tests may still be running. */
export const endedEarly = new Set<ScopeNode>();

type Test = (scope: ScopeNode) => boolean;
const ANY: Test = () => true;

/** Of these scopes and those inside them, the innermost open ones that pass the test. */
export function innermost(scopes: Iterable<ScopeNode>, test: Test = ANY): ScopeNode[] {
  const found: ScopeNode[] = [];
  for (const scope of scopes) {
    const inner = scope.children.size > 0 ? innermost(scope.children, test) : [];
    if (inner.length > 0) found.push(...inner);
    else if (scope.state === 'open' && test(scope)) found.push(scope);
  }
  return found;
}

/**
 * The scopes that work may belong to, of those that cover its database. One is a clear owner, unless it has ended.
 * Work from no scope, such as a worker started earlier, belongs to whichever is running.
 */
export function ownersOf({ scope: start, outside }: Context, covers: Test = ANY): ScopeNode[] {
  if (outside) return [];
  if (!start) return innermost(rootScopes, covers);
  if (start.state === 'open' && start.children.size === 0 && covers(start)) return [start];
  const inner = start.state === 'open' ? innermost([start], covers) : [];
  if (inner.length > 0) return inner;
  const outer = start.lineage.find(covers);
  return outer ? [outer] : [];
}

/** The scope that work is in, if that is clear. */
export function scopeOf(context: Context, covers?: Test): ScopeNode | undefined {
  const owners = ownersOf(context, covers);
  const scope = owners.length > 1 ? context.scope : owners[0];
  return scope?.state === 'open' ? scope : undefined;
}

/** The scope that a new one goes inside. Scopes with callbacks that the caller is not in are concurrent with it. */
export function parentFor({ scope, outside }: Context): ScopeNode | undefined {
  if (outside) return undefined;
  let parent = scope?.lineage.find(({ state }) => state === 'open');
  for (;;) {
    const [ambient, another] = [...(parent?.children ?? rootScopes)].filter(
      (child) => child.ambient && child.state === 'open',
    );
    if (!ambient || another) return parent;
    parent = ambient;
  }
}

export function openScopes(scopes: Iterable<ScopeNode> = rootScopes): ScopeNode[] {
  return [...scopes].flatMap((scope) => [...(scope.state === 'open' ? [scope] : []), ...openScopes(scope.children)]);
}
