(** What is proved of the model in [model/], whose functions have the names of the Rust's.

    Read [forall x, A -> B -> C] as "for every x: if A and B, then C". [Permutation a b] says that two
    lists have the same items, [x :: l] puts an item before a list, and [++] joins lists. [tune] is any
    choice of pivots, axes, leaf sizes and other things that affect only speed. *)

From Nigh Require Import lemmas.Bounds lemmas.Search lemmas.Editor.

(** 1. Quickselect returns, permutes its input, partitions it around index k, and puts there the k-th
    smallest: at most k items are smaller, and more than k are no larger. *)
Theorem quick_select_correct : forall A pivots (less : A -> A -> bool) items k,
  strict_weak_order less -> k < length items ->
  exists front x back,
    quick_select pivots less items k = Some (front ++ x :: back) /\
    Permutation (front ++ x :: back) items /\
    length front = k /\
    (forall y, In y front -> less x y = false) /\
    (forall y, In y back -> less y x = false) /\
    length (filter (fun y => less y x) items) <= k < length (filter (fun y => negb (less x y)) items).
Proof.
  intros * O K. destruct (quick_select_selects pivots _ O _ _ K) as (f & x & b & ? & ? & <- & ? & ?).
  exists f, x, b. eauto 7 using rank_of_selected.
Qed.

(** 2. A tree holds exactly its input, and every subtree lies within its box. *)
Theorem build_correct : forall tune dimensions points,
  0 < dimensions ->
  let t := build tune dimensions coordinates id points in
  Permutation (rows t) points /\ bounded dimensions coordinates id t.
Proof. intros. now apply split_correct. Qed.

(** 3. Of the points in a box, the closest enclosed point is nearest to the query, in Manhattan, squared
    Euclidean and Chebyshev distance. So those three have the bounds that the search needs. *)
Theorem cep_min_dist : forall norm bounds query inside,
  encloses (length query) bounds inside ->
  let closest := closest_enclosed_point bounds query in
  encloses (length query) bounds closest /\
  (norm_distance norm closest query <= norm_distance norm inside query)%Z.
Proof. exact closest_is_closest. Qed.

Theorem every_norm_has_bounds : forall norm query, has_bounds (metric_of norm) query.
Proof. exact norms_have_bounds. Qed.

(** 4. For any metric with such bounds, over any segments with any dead rows, the search gives what
    [brute_force] does: the first k in (distance, id) order, of the live points that pass the filter,
    are within [max_distance] and come after [after]. *)
Theorem knn_search_correct : forall tune dimensions metric query forest,
  0 < dimensions -> is_valid dimensions query -> has_bounds metric (from query) ->
  (forall it, In it forest -> exists points, segment_of it = build_segment tune dimensions points) ->
  knn_search tune metric query forest = brute_force metric query (flat_map live_rows forest).
Proof.
  intros * ? ? ? Built. apply (knn_search_is_brute_force _ _ _ dimensions); auto.
  intros it [points ->]%Built. now apply build_segment_correct.
Qed.

(** The paper's final theorem, for one tree and Manhattan distance: the result has K points or all of
    them, and none that is left over is nearer than one in it. *)
Theorem knn_search_build_kdtree_correct : forall tune K at_ data,
  0 < K -> 0 < length at_ ->
  let tree := {| label := 0; segment_of := build_segment tune (length at_) data; dead := [] |} in
  let query := plain_query at_ K in
  exists result leftover,
    knn_search tune (metric_of Sum) query [tree] = map (measure (metric_of Sum) query) result /\
    length result = Nat.min K (length data) /\
    Permutation data (result ++ leftover) /\
    forall a b, In a result -> In b leftover ->
      (norm_distance Sum (coordinates a) at_ <= norm_distance Sum (coordinates b) at_)%Z.
Proof.
  intros. rewrite (knn_search_correct _ (length at_)), (brute_force_permutation _ _ _ data);
    auto using norms_have_bounds; [apply brute_force_splits| |easy|intros ? [<-|[]]; now exists data].
  cbn [flat_map]. rewrite app_nil_r. now apply (live_build_state tune _ H0 empty).
Qed.

(** 5. After any upserts, deletes, snapshots and merges, in any order, the live rows are those of a
    plain map, with each id once. A merge is planned and installed in separate steps, so this covers
    every write that arrives in between. *)
Theorem writes_correct : forall tune dimensions history,
  0 < dimensions ->
  Permutation (contents (run tune dimensions history)) (plain_map history) /\
  NoDup (map id (plain_map history)).
Proof. intros. now destruct (run_correct tune dimensions H history) as (_ & ? & ?). Qed.

(** All together: a search of a published snapshot is a brute-force search of the plain map. *)
Theorem queries_see_the_plain_map : forall tune dimensions norm history query,
  0 < dimensions -> is_valid dimensions query ->
  let editor := run tune dimensions history in
  fresh editor = [] ->
  knn_search tune (metric_of norm) query (segments editor) = brute_force (metric_of norm) query (plain_map history).
Proof.
  intros * D V editor Published. destruct (run_correct tune _ D history) as ([Sound _] & _ & P).
  rewrite (knn_search_is_brute_force _ _ _ dimensions); auto using norms_have_bounds.
  apply brute_force_permutation. unfold contents in P. fold editor in P. now rewrite Published in P.
Qed.
