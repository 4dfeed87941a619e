exports.productRepository = (db) => ({
  async bySku(skus) {
    const products = await db('products').whereIn('sku', skus);
    return new Map(products.map((product) => [product.sku, product]));
  },

  /** Whether there was enough. It checks and takes in one statement, so two buyers cannot both have the last one. */
  async takeFromStock(id, quantity) {
    const changed = await db('products').where({ id }).where('stock', '>=', quantity).decrement('stock', quantity);
    return changed === 1;
  },
});
