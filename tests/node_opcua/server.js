// An OPC UA server on loopback. Its settings are JSON in argv, and it takes JSON commands on stdin.
// It prints a line of JSON when it is ready, and one for each value that is written to it.
require("os").hostname = () => "127.0.0.1"; // Or node-opcua asks a name server for this machine.
require("dns").lookupService = (address, port, done) => done(new Error("not in tests"));
const ua = require("node-opcua");

const settings = JSON.parse(process.argv[2]);
const report = (what) => console.log(`>${JSON.stringify(what)}`);
const READ = { u: "Double", y0: "Double", y1: "Float", blink: "Boolean", spare: "Double",
  lab: "Double", drawn: "DateTime" };
const WRITE = { p: "Float", heartbeat: "Int16", status: "String", quality: "Int32" };
const EMPTY = { String: "", Boolean: false, DateTime: new Date(0) };
const variables = new Map(), held = new Set();
let refusesQuality = settings.refusesQuality;

function set(unit, name, value, quality = "Good") {
  const dataType = READ[name] ?? WRITE[name];
  variables.get(`${unit}/${name}`).setValueFromSource(
    { dataType, value: dataType === "DateTime" ? new Date(value) : value }, ua.StatusCodes[quality]);
}

function addVariables(space) {
  for (const unit of settings.units) {
    for (const [name, dataType] of Object.entries({ ...READ, ...WRITE })) {
      variables.set(`${unit}/${name}`, space.getNamespace(`urn:${unit}`).addVariable({
        nodeId: `s=${name}`, browseName: name, dataType, organizedBy: space.rootFolder.objects,
        accessLevel: name in WRITE ? "CurrentRead | CurrentWrite" : "CurrentRead" }));
      set(unit, name, EMPTY[dataType] ?? 0);
    }
  }
}

function scan() {
  const noise = () => 0.1 * (Math.random() - 0.5), phase = (Date.now() / settings.periodMs + 0.25) % 1;
  const values = { u: 0, y0: noise(), y1: noise(), spare: 7, blink: phase < 0.5 };
  for (const unit of variables.size ? settings.units : []) {
    for (const name in values) if (!held.has(name)) set(unit, name, values[name]);
  }
}

function watchWrites(engine) {
  const write = engine.write.bind(engine);
  engine.write = async (context, items) => {
    const results = [];
    for (const item of items) {
      const { value, statusCode, sourceTimestamp } = item.value;
      const isRefused = refusesQuality && (sourceTimestamp || !statusCode.isGood());
      results.push(isRefused ? ua.StatusCodes.BadWriteNotSupported : (await write(context, [item]))[0]);
      if (results.at(-1).isGood()) {
        report({ unit: settings.units[item.nodeId.namespace - 2], name: item.nodeId.value,
          value: value.value, quality: statusCode.name });
      }
    }
    return results;
  };
}

async function main() {
  const certificates = (folder) => new ua.OPCUACertificateManager({
    rootFolder: `${settings.pki}/${folder}`, automaticallyAcceptUnknownCertificate: true });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1", hostname: "127.0.0.1", port: settings.port,
    serverInfo: { applicationUri: "urn:test-server" },
    serverCertificateManager: certificates("server"), userCertificateManager: certificates("users"),
    serverCapabilities: { operationLimits: settings.limits ?? {} } });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (const unit of settings.units) space.registerNamespace(`urn:${unit}`);
  if (!settings.isLoading) addVariables(space);
  watchWrites(server.engine);
  setInterval(scan, 20);
  await server.start();
  report({ certificate: server.certificateFile });
  const commands = {
    load: () => addVariables(space),
    hold: (name) => held.add(name),
    release: (name) => held.delete(name),
    force: (name, value, quality) => { held.add(name); set("A", name, value, quality); },
    refuseQuality: (refuses) => { refusesQuality = refuses; },
  };
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    const [command, ...values] = JSON.parse(line);
    commands[command](...values);
  }
  process.exit();
}

main().catch((error) => { console.error(error); process.exit(1); });
