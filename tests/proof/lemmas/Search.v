(** However each tree is searched, the answer is that of brute force. *)

From Nigh Require Export lemmas.Sweep.

Section Search.
  Context (tune : tuning) (m : metric) (q : query) (dimensions : nat).
  Context (valid : is_valid dimensions q) (metric_bounds : has_bounds m (from q)).

  Lemma visit_accounts one : is_sound dimensions (segment_of one) ->
    accounts q (fun it => visit tune m q it one) (lanes m q (passes q) (max_distance q) (live_rows one)).
  Proof.
    intros [Full Groups]. unfold visit. set (admit_row p := is_alive (dead one) p && passes q p).
    replace (lanes _ _ _ _ _) with (lanes m q admit_row (max_distance q) (rows (full (segment_of one)))).
    2: { unfold lanes, live_rows, admit_row. rewrite filter_filter. f_equal. apply filter_ext.
         intros p. destruct is_alive; simpl; auto using andb_false_r. }
    assert (Passes : forall p, admit_row p = true -> passes q p = true) by now intros p ?%andb_prop.
    destruct is_swept; [eapply sweep_accounts; eauto|]. destruct (listed q) as [is_listed|] eqn:Listed.
    { replace (lanes _ _ _ _ _) with
        (lanes m q (fun p => is_listed p && admit_row p) (max_distance q) (rows (full (segment_of one)))).
      - eapply full_accounts; eauto; [now intros p [_ ?%Passes]%andb_prop|].
        intros s p None P. destruct (is_listed p) eqn:L; [|easy].
        rewrite <- not_true_iff_false, existsb_exists in None. destruct None. eauto.
      - unfold lanes. f_equal. apply filter_ext. intros p. f_equal.
        destruct (admit_row p) eqn:A; [|apply andb_false_r].
        now rewrite (proj2 (proj2 (proj2 valid)) _ p Listed (Passes _ A)). }
    assert (Plain := full_accounts tune m q _ valid metric_bounds admit_row (fun _ => true) (fun _ => false)
      _ Passes ltac:(easy) Full).
    destruct (distinct _) as [groups|]; [|easy]. destruct (guarded q); [easy|].
    destruct (Groups _ eq_refl) as (B & Good & P).
    eapply accounts_permutation; [apply lanes_permutation, P|].
    apply (knn_accounts tune m q _ valid metric_bounds admit_row fst (fun _ => 0%Z) snd _ _ _ _ is_group);
      eauto using scan_distinct_accounts; [|easy]. intros a p [_ H]. apply H.
  Qed.

  Lemma knn_search_is_brute_force forest :
    (forall one, In one forest -> is_sound dimensions (segment_of one)) ->
    knn_search tune m q forest = brute_force m q (flat_map live_rows forest).
  Proof.
    intros Sound. rewrite brute_force_by_lanes. unfold knn_search, finish. rewrite lanes_flat_map.
    edestruct (accounts_fold q (visit tune m q)) with (l := forest)
      (it := {| candidates := []; limit := max_distance q |}) as [_ S].
    - intros one ?. apply visit_accounts. auto.
    - split; simpl; congruence.
    - specialize (S []). now rewrite !app_nil_r in S.
  Qed.
End Search.

Lemma brute_force_permutation m q a b : Permutation a b -> brute_force m q a = brute_force m q b.
Proof. intros. rewrite !brute_force_by_lanes. f_equal. now apply sort_permutation, lanes_permutation. Qed.

(** The paper's query: no limit, no page and no filter. *)
Definition plain_query (at_ : position) (count : nat) : query := {|
  from := at_; k := count; max_distance := None; after := None;
  passes _ := true; may_admit _ := true; guarded := false; listed := None |}.

Lemma brute_force_splits m at_ count data :
  let q := plain_query at_ count in
  exists result leftover,
    brute_force m q data = map (measure m q) result /\
    length result = Nat.min count (length data) /\ Permutation data (result ++ leftover) /\
    forall a b, In a result -> In b leftover ->
      (distance m (coordinates a) at_ <= distance m (coordinates b) at_)%Z.
Proof.
  intros q. rewrite brute_force_by_lanes. unfold lanes. rewrite filter_all by easy.
  pose proof (sort_ascending _ precedes_order (map (measure m q) data)) as Sorted.
  destruct (Permutation_map_inv _ _ (sort_permutes precedes (map (measure m q) data))) as (all & E & P).
  rewrite E in *. exists (firstn count all), (skipn count all).
  rewrite firstn_map, firstn_length, firstn_skipn, (Permutation_length P). repeat split; auto.
  rewrite <- (firstn_skipn count all), map_app in Sorted. apply ascending_app in Sorted as [_ Sorted].
  intros a b A%(in_map (measure m q)) B%(in_map (measure m q)).
  specialize (Sorted _ _ A B). apply precedes_false in Sorted. simpl in Sorted. lia.
Qed.
