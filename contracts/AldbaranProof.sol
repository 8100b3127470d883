// SPDX-License-Identifier: MIT
pragma solidity ^0.8.13;

/// @title Verifies key proofs of an aldbaran store that uses the `sha256` suite
/// @notice This library has had no audit. The root must come from a source that the contract trusts.
/// @dev A bad proof is an answer and never a revert. docs/proofs.md specifies the bytes.
library AldbaranProof {
    enum Verdict {
        Invalid,
        Absent,
        Present
    }

    uint256 private constant KEY_PROOF = 1;
    /// One inner node for each bit, and the leaf.
    uint256 private constant MAX_PATH_NODES = 257;
    uint256 private constant MAX_KEY_BYTES = 65536;
    uint256 private constant MAX_VERSION = 0xfffffffffffff;
    uint256 private constant LEAF_DEPTH = 0xfff;
    uint256 private constant SHA256_PRECOMPILE = 2;
    /// "AlDBaran", with room for the salt after it.
    uint256 private constant PERSONALIZATION = 0x416c44426172616e0000000000000000;

    /// @notice Whether `proof` shows that `key` holds `value` in the state with this `root`.
    function verifyInclusion(bytes32 root, bytes memory key, bytes memory value, bytes memory proof)
        internal
        view
        returns (bool)
    {
        (Verdict verdict, bytes32 valueHash,) = verifyKey(root, key, proof);
        return verdict == Verdict.Present && valueHash == sha256(value);
    }

    /// @notice Whether `proof` shows that `key` is absent. A false from `verifyInclusion` does not show that.
    function verifyExclusion(bytes32 root, bytes memory key, bytes memory proof) internal view returns (bool) {
        (Verdict verdict,,) = verifyKey(root, key, proof);
        return verdict == Verdict.Absent;
    }

    /// @notice What `proof` shows of `key`.
    /// @return verdict The other two results are zero unless it is `Present`.
    /// @return valueHash The SHA-256 of the key's value.
    /// @return version That of the commit that last put the key.
    function verifyKey(bytes32 root, bytes memory key, bytes memory proof)
        internal
        view
        returns (Verdict verdict, bytes32 valueHash, uint256 version)
    {
        if (key.length > MAX_KEY_BYTES || proof.length < 2 || uint8(proof[0]) != KEY_PROOF) {
            return (Verdict.Invalid, 0, 0);
        }
        // The empty tree has this root and this proof, and shares neither.
        if (root == 0) return (proof.length == 2 && proof[1] == 0 ? Verdict.Absent : Verdict.Invalid, 0, 0);

        (uint256[] memory nodes, uint256 depths) = readPath(proof);
        if (nodes.length == 0) return (Verdict.Invalid, 0, 0);
        bytes32 keyHash = sha256(key);
        bytes32 leafKeyHash;
        assembly ("memory-safe") {
            leafKeyHash := mload(add(proof, sub(mload(proof), 32)))
            valueHash := mload(add(proof, mload(proof)))
        }
        bool isLeafOnPath = uint256(leafKeyHash ^ keyHash) & depths == 0;
        if (!isLeafOnPath || hashPath(nodes, leafKeyHash, keyHash) != root) return (Verdict.Invalid, 0, 0);
        if (leafKeyHash != keyHash) return (Verdict.Absent, 0, 0);
        return (Verdict.Present, valueHash, nodes[nodes.length - 1] >> 76);
    }

    /// Gives no nodes unless depths rise, versions never do, and the bytes are the one encoding of that path.
    /// @return nodes Each is its salt, above 64 bits with the address of its sibling's hash, or of the leaf's value hash.
    /// @return depths A bit for each inner node's depth, in the place where a key hash has that bit.
    function readPath(bytes memory proof) private pure returns (uint256[] memory nodes, uint256 depths) {
        uint256 count = uint8(proof[1]);
        uint256 cursor = 2;
        if (count > 0x7f) {
            if (proof.length < 3 || proof[2] == 0) return (nodes, 0);
            count = (count & 0x7f) | (uint256(uint8(proof[cursor++])) << 7);
        }
        if (count == 0 || count > MAX_PATH_NODES) return (nodes, 0);
        nodes = new uint256[](count);
        // This may read past the proof's end, and then refuses the proof for its length.
        assembly ("memory-safe") {
            cursor := add(add(proof, 32), cursor)
            let faults := 0
            let ceiling := MAX_VERSION
            let slot := nodes
            for {} count {} {
                count := sub(count, 1)
                let depth := LEAF_DEPTH
                if count {
                    depth := byte(0, mload(cursor))
                    cursor := add(cursor, 1)
                    // The shift leaves the bits of earlier nodes that are as deep as this one, or deeper.
                    faults := or(faults, shl(depth, depths))
                    depths := or(depths, shl(sub(255, depth), 1))
                }

                // The version, in LEB128. Each further byte takes back the 0x80 of the one before. A last byte of 0 is
                // needless, and with any other, a ninth puts the version above every ceiling.
                let word := mload(cursor)
                let version := byte(0, word)
                if gt(version, 0x7f) {
                    let last := byte(1, word)
                    version := add(version, shl(7, sub(last, 1)))
                    let index := 1
                    if gt(last, 0x7f) {
                        last := byte(2, word)
                        version := add(version, shl(14, sub(last, 1)))
                        // A turn of a loop costs about twice the gas, so it starts only here.
                        for { index := 2 } gt(last, 0x7f) {} {
                            index := add(index, 1)
                            last := byte(index, word)
                            version := add(version, shl(mul(index, 7), sub(last, 1)))
                        }
                    }
                    faults := or(faults, iszero(last))
                    cursor := add(cursor, index)
                }
                faults := or(faults, gt(version, ceiling))
                ceiling := version

                slot := add(slot, 32)
                mstore(slot, or(shl(76, version), or(shl(64, depth), add(cursor, 1))))
                cursor := add(cursor, 33)
            }
            // The leaf's value hash follows its key hash.
            mstore(slot, add(mload(slot), 32))
            if or(faults, xor(cursor, add(proof, mload(proof)))) { mstore(nodes, 0) }
        }
    }

    /// Directions come from the key asked about. From the proof, any key's path would show any other key absent.
    function hashPath(uint256[] memory nodes, bytes32 leafKeyHash, bytes32 keyHash) private view returns (bytes32 hash) {
        hash = leafKeyHash;
        assembly ("memory-safe") {
            // In free memory: 16 bytes that are not hashed, the personalization and the salt, and the two hashes.
            let pair := add(mload(0x40), 32)
            for { let slot := add(nodes, shl(5, mload(nodes))) } gt(slot, nodes) { slot := sub(slot, 32) } {
                let salt := shr(64, mload(slot))
                // 32 if the key's bit at this depth leads right. A leaf's depth shifts all bits out, and gives 0.
                let side := shl(5, shr(255, shl(and(salt, LEAF_DEPTH), keyHash)))
                mstore(add(pair, side), hash)
                mstore(add(pair, xor(side, 32)), mload(and(mload(slot), 0xffffffffffffffff)))
                // The salt is hashed from its lowest byte.
                salt := or(shl(8, and(salt, 0x00ff00ff00ff00ff)), and(shr(8, salt), 0x00ff00ff00ff00ff))
                salt := or(shl(16, and(salt, 0x0000ffff0000ffff)), and(shr(16, salt), 0x0000ffff0000ffff))
                salt := or(shl(32, and(salt, 0xffffffff)), shr(32, salt))
                mstore(sub(pair, 32), or(PERSONALIZATION, salt))
                if iszero(staticcall(gas(), SHA256_PRECOMPILE, sub(pair, 16), 80, 0, 32)) { revert(0, 0) }
                hash := mload(0)
            }
        }
    }
}
