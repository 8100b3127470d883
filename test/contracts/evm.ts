// The Solidity library behind a contract, compiled by solc and run on the EthereumJS EVM.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createEVM } from '@ethereumjs/evm';
import solc from 'solc';
import { hex } from '../support/model.js';

const HARNESS = `// SPDX-License-Identifier: MIT
pragma solidity ^0.8.13;
import {AldbaranProof} from "AldbaranProof.sol";
contract Harness {
  function verifyInclusion(bytes32 root, bytes calldata key, bytes calldata value, bytes calldata proof) external view returns (bool) {
    return AldbaranProof.verifyInclusion(root, key, value, proof);
  }
  function verifyExclusion(bytes32 root, bytes calldata key, bytes calldata proof) external view returns (bool) {
    return AldbaranProof.verifyExclusion(root, key, proof);
  }
  function verifyKey(bytes32 root, bytes calldata key, bytes calldata proof) external view returns (AldbaranProof.Verdict, bytes32, uint256) {
    return AldbaranProof.verifyKey(root, key, proof);
  }
}`;

const word = (number) => Buffer.from(number.toString(16).padStart(64, '0'), 'hex');

/** The ABI encoding of a bytes32 and then any number of bytes. */
function encodeArguments(root, ...lists) {
  const tails = lists.map((bytes) => Buffer.concat([word(bytes.length), bytes, Buffer.alloc(-bytes.length & 31)]));
  let offset = 32 * (1 + lists.length);
  const heads = tails.map((tail) => word((offset += tail.length) - tail.length));
  return [root, ...heads, ...tails];
}

/** `call(name, root, ...bytes)` gives the result's words and the execution gas. A revert or a warning fails the test. */
export async function deploy(settings = { optimizer: { enabled: true } }) {
  const library = readFileSync(new URL('../../contracts/AldbaranProof.sol', import.meta.url), 'utf8');
  const input = {
    language: 'Solidity',
    sources: { 'AldbaranProof.sol': { content: library }, 'Harness.sol': { content: HARNESS } },
    settings: {
      evmVersion: 'cancun',
      ...settings,
      outputSelection: { 'Harness.sol': { Harness: ['evm.deployedBytecode.object', 'evm.methodIdentifiers'] } },
    },
  };
  const { errors = [], contracts } = JSON.parse(solc.compile(JSON.stringify(input)));
  assert.deepEqual(
    errors.map(({ formattedMessage }) => formattedMessage),
    [],
  );
  const { deployedBytecode, methodIdentifiers } = contracts['Harness.sol'].Harness.evm;
  const code = Buffer.from(deployedBytecode.object, 'hex');
  const evm = await createEVM();
  // A transaction begins with the precompiles warm.
  evm.journal.addAlwaysWarmAddress(`0x${'2'.padStart(40, '0')}`);
  return async (name, ...args) => {
    const [, selector] = Object.entries(methodIdentifiers).find(([signature]) => signature.startsWith(`${name}(`));
    const data = Buffer.concat([Buffer.from(selector, 'hex'), ...encodeArguments(...args)]);
    const { exceptionError, returnValue, executionGasUsed } = await evm.runCode({ code, data, gasLimit: 30_000_000n });
    assert.equal(exceptionError, undefined, `${name} failed on ${args.map(hex)}`);
    return {
      words: hex(returnValue)
        .match(/.{64}/g)
        .map((digits) => BigInt(`0x${digits}`)),
      gas: Number(executionGasUsed),
    };
  };
}
