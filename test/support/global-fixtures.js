const { URL_VARIABLES } = require('./databases');

const unset = Object.entries(URL_VARIABLES).filter(([, variable]) => !process.env[variable]);

exports.mochaGlobalSetup = () => {
  if (process.env.CI && unset.length > 0) {
    throw new Error(`CI skips no engine: set ${unset.map(([, variable]) => variable).join(' and ')}.`);
  }
};

exports.mochaGlobalTeardown = () => {
  for (const [engine, variable] of unset) console.log(`  Skipped the ${engine} tests: ${variable} is not set.`);
  // A pool that a test has left open would keep mocha running for ever.
  setTimeout(() => {
    console.error(`The tests have ended, but these keep the process alive: ${process.getActiveResourcesInfo().join()}`);
    process.exit(1);
  }, 30_000).unref();
};
