// BullMQ's side of the benchmark of transactions in batches.
// usage: batch_peer.js SOCKET CONCURRENCY MILLISECONDS DATA
// Prints {"jobs", "millis"}, from the first job's start to the last one's completion.
"use strict";

const {fork} = require("node:child_process");
const {once} = require("node:events");
const {setTimeout: pause} = require("node:timers/promises");
const {Queue, Worker} = require("bullmq");

const [path, concurrency, millis, data] = process.argv.slice(2);
const connection = {path, maxRetriesPerRequest: null};
const [batchSize, mostUnfinished] = [500, 8000];

async function work() {
  const worker = new Worker("bench", async (job) => job.data,
    {connection, concurrency: Number(concurrency)});
  process.on("disconnect", () => process.exit());
  await worker.waitUntilReady();
  process.send("ready");
}

async function produce() {
  const queue = new Queue("bench", {connection});
  await once(fork(__filename, process.argv.slice(2)), "message");
  const batch = Array(batchSize).fill({name: "job", data: JSON.parse(data)});
  const start = performance.now();
  let jobs = 0;
  const unfinished = async () => jobs - await queue.getCompletedCount();
  while (performance.now() < start + Number(millis)) {
    await queue.addBulk(batch);
    jobs += batchSize;
    while (await unfinished() > mostUnfinished) await pause(10);
  }
  while (await unfinished() > 0) await pause(2);
  console.log(JSON.stringify({jobs, millis: Math.round(performance.now() - start)}));
  process.exit();
}

process.send ? work() : produce();
