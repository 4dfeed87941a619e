/** Whether this is the prototype of knex's query builder, raw query, schema builder or transaction. */
function isBuilderPrototype(prototype: object): boolean {
  return 'then' in prototype && ('toSQL' in prototype || 'rollbackTo' in prototype) && !('client' in prototype);
}

/**
 * Calls back with the client that the next builder of this class is given. A knex that is bundled into the
 * application is in no module cache, and its clients may be older than our hooks, so this is how we meet them.
 */
export function onFirstClient(prototype: object, meet: (client: object) => void): void {
  if (!isBuilderPrototype(prototype)) return;
  Reflect.defineProperty(prototype, 'client', {
    configurable: true,
    set(this: { client: unknown }, client: unknown) {
      Reflect.deleteProperty(prototype, 'client');
      this.client = client;
      if (typeof client === 'object' && client !== null) meet(client);
    },
  });
}
