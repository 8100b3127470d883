// Judges claims with the reference ICS-23 library: a JSON request on stdin, and a verdict for each claim on stdout.
package main

import (
	"bytes"
	"encoding/json"
	"log"
	"os"

	ics23 "github.com/cosmos/ics23/go"
)

// Bytes are base64. No value claims that the key is absent.
type claim struct{ Root, Key, Value, Proof []byte }

type verdict struct {
	Holds bool `json:"holds"`
	// Whether the library encodes what it decoded to the same bytes.
	IsCanonical bool `json:"isCanonical"`
}

func judge(spec *ics23.ProofSpec, c claim) (v verdict) {
	// The library panics on some malformed proofs, which is a refusal too.
	defer func() { _ = recover() }()
	var proof ics23.CommitmentProof
	if proof.Unmarshal(c.Proof) != nil {
		return v
	}
	again, err := proof.Marshal()
	v.IsCanonical = err == nil && bytes.Equal(again, c.Proof)
	if c.Value == nil {
		v.Holds = ics23.VerifyNonMembership(spec, c.Root, &proof, c.Key)
	} else {
		v.Holds = ics23.VerifyMembership(spec, c.Root, &proof, c.Key, c.Value)
	}
	return v
}

func main() {
	var request struct {
		Spec   []byte
		Claims []claim
	}
	if err := json.NewDecoder(os.Stdin).Decode(&request); err != nil {
		log.Fatal(err)
	}
	var spec ics23.ProofSpec
	if err := spec.Unmarshal(request.Spec); err != nil {
		log.Fatal(err)
	}
	verdicts := make([]verdict, len(request.Claims))
	for i, c := range request.Claims {
		verdicts[i] = judge(&spec, c)
	}
	if err := json.NewEncoder(os.Stdout).Encode(map[string]any{"spec": spec, "verdicts": verdicts}); err != nil {
		log.Fatal(err)
	}
}
