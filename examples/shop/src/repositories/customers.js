exports.customerRepository = (db) => ({
  find: (id) => db('customers').where({ id }).first(),
});
