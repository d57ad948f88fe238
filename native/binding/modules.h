#pragma once

#include "binding/call.h"

namespace sw {

// Each is defined in the file of its name.
void exportLoop(Exports& exports);
void exportTimers(Exports& exports);
void exportWatchers(Exports& exports);
void exportSystem(Exports& exports);
void exportPipes(Exports& exports);
void exportPorts(Exports& exports);
void exportShared(Exports& exports);
void exportTable(Exports& exports);
void exportClient(Exports& exports);
void exportFiles(Exports& exports);
void exportDns(Exports& exports);
void exportHub(Exports& exports);
void exportMail(Exports& exports);
void exportConnections(Exports& exports);
void exportHttp(Exports& exports);
void exportChannel(Exports& exports);

}  // namespace sw
