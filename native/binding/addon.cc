#include "binding/environment.h"
#include "binding/modules.h"

NAPI_MODULE_INIT() {
  try {
    // It deletes itself when its thread ends.
    sw::Exports all(Napi::Object(env, exports), *new sw::Environment(env));
    sw::exportLoop(all);
    sw::exportTimers(all);
    sw::exportWatchers(all);
    sw::exportSystem(all);
    sw::exportPipes(all);
    sw::exportShared(all);
    sw::exportTable(all);
    sw::exportClient(all);
    sw::exportFiles(all);
    sw::exportDns(all);
    sw::exportHub(all);
    sw::exportPorts(all);
    sw::exportMail(all);
    sw::exportConnections(all);
    sw::exportHttp(all);
    sw::exportChannel(all);
  } catch (...) {
    sw::throwToJavaScript(env);
  }
  return exports;
}
