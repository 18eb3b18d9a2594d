// The peers of a job of three durable steps. Each caller starts a job and waits for its end, and
// the steps run in a second process.
// usage: job_peer.js bullmq REDIS_SOCKET CALLERS MILLISECONDS DATA
//        job_peer.js restate EMPTY_FOLDER CALLERS MILLISECONDS DATA
// Prints {"jobs", "millis"}. It starts Restate's server itself, so for Restate it must run in a
// network namespace, as tx_peer.cc has it.
"use strict";

const assert = require("node:assert");
const {fork, spawn} = require("node:child_process");
const {once} = require("node:events");
const http = require("node:http");
const http2 = require("node:http2");
const os = require("node:os");
const {text} = require("node:stream/consumers");
const {setTimeout: pause} = require("node:timers/promises");

const [name, path, callers, millis, json] = process.argv.slice(2);
const data = JSON.parse(json);

// Node needs many calls to compile its hot code, so these come first and are not timed.
const warmUp = {callers: 50, millis: Math.min(Number(millis), 2000)};

// Each peer's `work` runs in the second process, and its result goes to `connect`. That returns a
// function which runs one job and gives the job's result.
const bullmq = {
  connection: {path, maxRetriesPerRequest: null},

  // This is BullMQ's pattern for steps. The third step's result is saved as the job's own.
  async work() {
    const {Worker} = require("bullmq");
    const worker = new Worker("bench", async (job) => {
      while (job.data.step < 3) await job.updateData({...job.data, step: job.data.step + 1});
      return job.data.data;
    }, {connection: this.connection, concurrency: warmUp.callers});
    await worker.waitUntilReady();
    return "ready";
  },

  // One listener for all the jobs saves the call to Redis that `waitUntilFinished` makes for each.
  // It is also faster to remove a job at its end than to keep it.
  async connect() {
    const {Queue, QueueEvents} = require("bullmq");
    const queue = new Queue("bench", {connection: this.connection});
    const events = new QueueEvents("bench", {connection: this.connection, lastEventId: "0"});
    const waiting = new Map();
    events.on("completed", ({jobId, returnvalue}) => {
      waiting.get(jobId)(returnvalue);
      waiting.delete(jobId);
    });
    events.on("failed", ({failedReason}) => assert.fail(failedReason));
    let jobs = 0;
    return () => new Promise((resolve, reject) => {
      const jobId = `job-${++jobs}`;
      waiting.set(jobId, resolve);
      queue.add("job", {step: 1, data}, {jobId, removeOnComplete: true}).catch(reject);
    });
  },
};

const restate = {
  agent: new http.Agent({keepAlive: true}),

  async post(socket, route, body) {
    const options = {agent: this.agent, socketPath: `${path}/peer/${socket}.sock`, path: route,
      method: "POST", headers: {"content-type": "application/json"}};
    const [reply] = await once(http.request(options).end(body), "response");
    const answer = await text(reply);
    assert(reply.statusCode < 300, answer);
    return JSON.parse(answer);
  },

  // The SDK's own `serve` would listen on all addresses.
  async work() {
    process.env.RESTATE_LOGGING = "ERROR";
    Promise.withResolvers ??= withResolvers;
    const sdk = require("@restatedev/restate-sdk");
    const run = async (context, state) => {
      for (const step of ["one", "two", "three"]) state = await context.run(step, () => state);
      return state;
    };
    const services = [sdk.service({name: "job", handlers: {run}})];
    const server = http2.createServer(sdk.createEndpointHandler({services}));
    await once(server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${server.address().port}`;
  },

  async connect(uri) {
    assert.deepEqual(Object.keys(os.networkInterfaces()), ["lo"], "Restate is not isolated");
    const program = require.resolve(
      `@restatedev/restate-server-linux-${os.arch()}/bin/restate-server`);
    spawn(program, ["--config-file", `${__dirname}/restate.toml`, "--base-dir", path, "--no-logo"],
      {stdio: ["ignore", process.stderr, process.stderr]})
      .on("exit", () => assert.fail("Restate's server ended"));
    const run = () => this.post("ingress", "/job/run", json);
    await onceStarted(() => this.post("admin", "/deployments", JSON.stringify({uri})));
    await onceStarted(run);
    return run;
  },
};

// Restate's SDK uses this, which Node has only from version 22.
function withResolvers() {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, {resolve, reject}));
  return parts;
}

async function onceStarted(call) {
  for (const end = performance.now() + 60_000; ; await pause(50)) {
    try {
      return await call();
    } catch (error) {
      if (performance.now() > end) throw error;
    }
  }
}

async function time(runJob, {callers, millis}) {
  const start = performance.now();
  let jobs = 0;
  await Promise.all(Array.from({length: callers}, async () => {
    for (; performance.now() < start + millis; ++jobs) {
      assert.equal((await runJob()).note, data.note);
    }
  }));
  return {jobs, millis: Math.round(performance.now() - start)};
}

async function main(peer) {
  if (process.send) {
    process.on("disconnect", () => process.exit());
    process.send(await peer.work());
    return;
  }
  const [ready] = await once(fork(__filename, process.argv.slice(2)), "message");
  const runJob = await peer.connect(ready);
  await time(runJob, warmUp);
  const result = await time(runJob, {callers: Number(callers), millis: Number(millis)});
  console.log(JSON.stringify(result));
  process.exit();
}

main({bullmq, restate}[name]);
