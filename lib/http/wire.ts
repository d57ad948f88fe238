// What native/net/http_session.h and native/protocol/http_head.h share with this side. They explain each.
import { addon } from '../core/addon.js';
import type { Data } from '../core/arguments.js';
import type { MemberHandle } from '../server/native.js';

export const enum RequestFlag {
  Http10 = 1,
  KeepAlive = 2,
  ExpectsContinue = 8,
  AsksUpgrade = 16,
  HeadMethod = 32,
  BodyFollows = 64,
  WideTarget = 128,
  /** Set on this side only, once the request's temporary files are to go. */
  Released = 1 << 15,
}

export const enum ReplyFlag {
  Begins = 1,
  IsOk = 2,
  AddsDate = 4,
  AddsLength = 8,
  AddsKeepAlive = 16,
  OmitsBody = 32,
  IsChunked = 64,
  Ends = 128,
  Closes = 256,
  Upgrades = 512,
}

export const enum ReplyOutcome {
  Gone,
  Taken,
  Backlogged,
}

/** A request's payload begins with its client's address, the size of its target, and perhaps a FieldIndex::Match. */
export const PEER_BYTES = 20;
export const MATCH_OFFSET = 24;

export type TlsFacts = [version: string, cipher: string, standardCipher: string, serverName: string];

/** native/binding/http.cc */
export const native = addon<{
  reply(
    member: MemberHandle,
    fd: number,
    request: number,
    flags: number,
    head: string,
    body: Data,
  ): ReplyOutcome;
  replyWithFile(
    member: MemberHandle,
    fd: number,
    request: number,
    file: number,
    offset: number,
    length: number,
  ): void;
  replyWaits(member: MemberHandle, fd: number, request: number): boolean;
  pauseBody(member: MemberHandle, fd: number, paused: boolean): void;
  resetHttp(member: MemberHandle, fd: number): void;
  closeHttp(member: MemberHandle, fd: number, resetIfBlocked: boolean): void;
  isHttpIdle(member: MemberHandle, fd: number): boolean;
  openTunnel(member: MemberHandle, fd: number): Buffer;
  endTunnelOutput(member: MemberHandle, fd: number): void;
  keepHttpAlive(member: MemberHandle, fd: number, on: boolean, delaySeconds: number): void;
  localHost(member: MemberHandle, fd: number): string | undefined;
  tlsFacts(member: MemberHandle, fd: number): TlsFacts;
}>();
